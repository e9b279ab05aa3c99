from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import soundfile

import calibapp
from calibapp.samples import simulate


@dataclass
class Walk:
    """A small recording, with its clean files and their result."""

    file: Path
    geometry: Path
    samples: np.ndarray
    rate: int
    positions: np.ndarray
    result: calibapp.Calibration

    def matches(self, other, sensors=slice(None)):
        return np.abs(other.corrections / self.result.corrections[sensors] - 1).max() < 2e-4


@pytest.fixture(scope="session")
def walk(tmp_path_factory):
    made = simulate(
        "array", tmp_path_factory.mktemp("walk"), {"sensors": 8, "scenes": 8, "seconds": 0.15, "rate": 12000}, 2
    )
    positions = np.loadtxt(made.geometry, delimiter=",", skiprows=1)[:, 1:]
    result = calibapp.calibrate(made.files, geometry=made.geometry)
    assert result.verdict == "apply"
    return Walk(made.files[0], made.geometry, *soundfile.read(made.files[0]), positions, result)
