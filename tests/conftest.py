import os

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from dataclasses import dataclass
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from calibapp import pipeline
from calibapp.cli.main import main
from calibapp.core.progress import Monitor
from calibapp.samples import samples
from tests.real_data import DATA

settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not DATA.is_dir():
        pytest.skip(f"other people's measurements are not in {DATA}; set CALIBAPP_DATA")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    def refused(self, *words):
        """Whether it gave exit 2 and one line that has all of `words`."""
        assert self.code == 2, self
        assert self.err.count("\n") == 1, self.err
        assert all(word in self.err for word in words), self.err
        return True


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in a temporary folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CALIBAPP_DEBUG", "1")

    def run(*words):
        capsys.readouterr()
        return Ran(main([str(word) for word in words]), *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def solved():
    """A shipped sample's calibration, by name."""
    return cache(lambda name: pipeline.calibrate(samples()[name].job, Monitor()))
