from contextlib import closing

import pytest

from tests.release.mixed_rack import MixedRack
from tests.release.versions import FIRST, LATER, RELEASES, installed


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(request):
    return installed(request.param)


@pytest.fixture(scope="session")
def first_release():
    return installed(FIRST)


@pytest.fixture(scope="session", params=LATER, ids=lambda commit: commit[:7])
def later_release(request):
    return installed(request.param)


@pytest.fixture
def rack(daemons, tmp_path):
    with closing(MixedRack(daemons, tmp_path)) as started:
        yield started
