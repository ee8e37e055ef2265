from contextlib import closing

import pytest

from tests.support.flow import Flow


@pytest.fixture
def flow():
    with closing(Flow()) as made:
        yield made
