"""Settings and fixtures that all the tests share."""

import os
import warnings
from pathlib import Path

import cloudpickle
import gymnasium as gym
import openpyxl
import pytest
from hypothesis import HealthCheck, settings

from plp_gym import load
from plp_gym.envs import registry

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


os.environ["PLP_GYM_MIRROR"] = "off"  # No test may reach for the real addresses.
_LIMITS = {"A": 2, "B": 2}
FOLDER = Path(os.environ.pop("PLP_GYM_DATA", Path(__file__).parents[2] / "shared" / "data"))
os.environ.setdefault("PLP_GYM_TEST_DATA", str(FOLDER))  # The workers of xdist inherit the folder this way.


@pytest.fixture
def data(monkeypatch):
    """Return the folder of the public data sets (docs/data.md), or skip. They are not part of the project."""
    folder = Path(os.environ["PLP_GYM_TEST_DATA"])
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set PLP_GYM_DATA to their folder")
    monkeypatch.setenv("PLP_GYM_DATA", str(folder))
    return folder


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    """Simulate a machine that has none of the public data, by using an empty cache."""
    monkeypatch.setattr("plp_gym.formats.public.fetch.cache_home", lambda: tmp_path / "cache")


@pytest.fixture
def restored_registry():
    """Unregister the environments that a test registers."""
    before = set(registry.PROBLEMS)
    yield
    for name in set(registry.PROBLEMS) - before:
        del registry.PROBLEMS[name]
        del gym.registry[registry.env_id(name)]


@pytest.fixture
def read(tmp_path):
    """Return a function that writes a log and its capacities to files and loads them. Unexpected warnings fail.

    A table given as text becomes a CSV file. One given as a list of rows becomes an Excel sheet, in which a row
    that is a string names cells to merge. Anything else goes to ``load`` as it is.
    """

    def call(log, capacities=_LIMITS, **options):
        tables = []
        for name, table in (("log", log), ("limits", capacities)):
            if isinstance(table, str):
                (path := tmp_path / f"{name}.csv").write_text(table, "utf-8")
            elif isinstance(table, list):
                book = openpyxl.Workbook()
                for row in table:
                    if isinstance(row, str):
                        book.active.merge_cells(row)
                    else:
                        book.active.append(row)
                book.save(path := tmp_path / f"{name}.xlsx")
            tables.append(path if isinstance(table, str | list) else table)
        return load(tables[0], capacities=tables[1], **options)

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield call


@pytest.fixture(autouse=True)
def no_notices_of_waits(monkeypatch):
    """Keep what tests read from standard error independent of the machine's speed, and of its compiled code."""
    monkeypatch.setattr("plp_gym.support.waiting.PATIENCE", 3600)


@pytest.fixture(autouse=True)
def compiled_from_the_first_call(monkeypatch):
    """Test the compiled code even if the cache is empty. ``test_uncompiled.py`` tests the plain Python."""
    monkeypatch.setattr("plp_gym.support.uncompiled.ALLOWED_SECONDS", 0)


@pytest.fixture
def as_in_a_notebook(request):
    """Send the classes of the test's module to worker processes whole, because workers cannot import that module."""
    cloudpickle.register_pickle_by_value(request.module)
    yield
    cloudpickle.unregister_pickle_by_value(request.module)
