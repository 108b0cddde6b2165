import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


os.environ["PLP_GYM_MIRROR"] = "off"  # No test may reach for the real addresses.
FOLDER = Path(os.environ.pop("PLP_GYM_DATA", Path(__file__).parents[2] / "shared" / "data"))
os.environ.setdefault("PLP_GYM_TEST_DATA", str(FOLDER))  # for the workers of xdist


@pytest.fixture
def data(monkeypatch):
    """The public data sets (docs/data.md), which are not part of the project."""
    folder = Path(os.environ["PLP_GYM_TEST_DATA"])
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set PLP_GYM_DATA to their folder")
    monkeypatch.setenv("PLP_GYM_DATA", str(folder))
    return folder


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    """A machine that has none of the public data."""
    monkeypatch.setattr("plp_gym.formats.public.fetch.cache_home", lambda: tmp_path / "cache")
