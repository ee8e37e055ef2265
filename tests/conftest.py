import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def captures():
    """The folder of real recordings, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "captures"
    folder = Path(os.environ.get("GUARDBAND_CAPTURES", default))
    if not folder.is_dir():
        pytest.skip("no real captures here; set GUARDBAND_CAPTURES")
    return folder
