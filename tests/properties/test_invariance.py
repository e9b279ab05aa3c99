"""What must hold for every model, on seeded problems that calibapp's own simulators did not make."""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy.spatial.transform import Rotation

import calibapp
from tests import built_arrays, radio, rooms, synthetic


@dataclass(frozen=True)
class Recording:
    """`values` has its sensors on the first axis. `tilts` (sensors, axes) are the phases that cannot be known."""

    model: str
    values: np.ndarray
    positions: np.ndarray | None = None
    options: dict = field(default_factory=dict)
    tilts: np.ndarray | None = None
    matrix: np.ndarray | None = None

    def saved(self, folder):
        """The file, and the options."""
        folder.mkdir(exist_ok=True)
        options = dict(self.options)
        if self.positions is not None:
            options["geometry"] = folder / "geometry.csv"
            header = ",".join("xyz"[: self.positions.shape[1]])
            np.savetxt(options["geometry"], self.positions, delimiter=",", header=header, comments="")
        if self.model == "microphones":
            soundfile.write(path := folder / "walk.wav", self.values.T, rooms.RATE, "FLOAT")
        elif self.model in ("side by side", "spread out"):
            table = np.column_stack([np.arange(self.values.shape[1]), self.values.T])
            header = ",".join(["time", *(f"n{number}" for number in range(len(self.values)))])
            np.savetxt(path := folder / "logs.csv", table, delimiter=",", header=header, comments="")
        elif self.model == "matrix":
            np.savez(path := folder / "problem.npz", measurements=self.values, matrix=self.matrix)
        else:
            np.save(path := folder / "values.npy", np.moveaxis(self.values, 0, 2 * (self.model == "fmcw")))
        return path, options

    def calibrated(self, folder):
        path, options = self.saved(folder)
        return calibapp.calibrate(path, **options)

    def apart(self, one, other):
        """The RMS relative difference of two tables, less what cannot be known."""
        ratios = (one / other).astype(complex)
        logs = rooms.remaining(ratios, 1) if self.tilts is None else synthetic.without_tilt(ratios[:, 0], self.tilts)
        return np.sqrt(np.mean(np.abs(logs) ** 2))


@cache
def recording(model):
    rng = np.random.default_rng(20)
    if model == "microphones":
        drawn = built_arrays.walked(20, "spiral", positions=built_arrays.spiral(8, 0.1), stops=12, seconds=0.3)
        return Recording(model, drawn.samples.T, drawn.told, {"band": built_arrays.BAND})
    if model == "antennas":
        values, positions, *_ = synthetic.snapshots(rng, count=12, scenes=30, sources=1)
        options = {"frequency": synthetic.FREQUENCY, "speed": synthetic.SPEED}
        return Recording(model, values, positions, options, synthetic.WAVENUMBER * positions[:, :2])
    if model == "fmcw":
        gains = np.exp(0.2 * synthetic.complex_normal(rng, 8))
        cube = np.moveaxis(radio.radar_frames(rng, gains, (0.1, 0.3), transmitters=1)[1:], 2, 0)
        options = {"model": model, "frequency": radio.CARRIER, "transmitters": 1}
        return Recording(model, cube, radio.line(8), options, np.pi * np.arange(8)[:, None])
    if model == "isar":
        values = synthetic.pulses(rng, count=64, snr=25)[0].T
        return Recording(model, values, None, {"pulse_axis": 0}, np.pi / 2 * np.arange(64)[:, None])
    if model == "matrix":
        matrix, signals = synthetic.complex_normal(rng, 40, 50), synthetic.complex_normal(rng, 50, 12)
        gains, clean = (
            np.exp(0.4 * synthetic.complex_normal(rng, 40, 1)),
            matrix @ (signals * (rng.random((50, 12)) < 0.1)),
        )
        return Recording(model, synthetic.noisy(gains * clean, rng, 35), matrix=matrix)
    kind, nodes = ("constant", 6) if model == "side by side" else ("polynomials", 24)
    readings, points, *_ = synthetic.network(rng, kind, nodes=nodes, steps=300, snr=40, missing=0)
    return Recording(model, readings, None if model == "side by side" else points)


MODELS = ("microphones", "antennas", "fmcw", "isar", "matrix", "side by side", "spread out")
SAME = 0.003  # a fortieth of a decibel, or a sixth of a degree


@pytest.fixture(scope="session")
def plain(tmp_path_factory):
    return cache(lambda model: recording(model).calibrated(tmp_path_factory.mktemp("plain")))


@pytest.mark.parametrize("model", MODELS)
def test_permuting_the_sensors_permutes_the_table(tmp_path, plain, model):
    given = recording(model)
    count = len(given.values)
    # Pulses are evenly spaced in time, so their only other order is backwards.
    order = np.arange(count)[::-1] if model == "isar" else np.random.default_rng(1).permutation(count)
    rows = {
        name: part[order] for name in ("values", "positions", "matrix") if (part := getattr(given, name)) is not None
    }
    result = replace(given, **rows).calibrated(tmp_path)
    assert result.verdict == plain(model).verdict == "apply"
    assert given.apart(result.corrections[np.argsort(order)], plain(model).corrections) < SAME


@pytest.mark.parametrize("scale", [1e-7, 3e6])
@pytest.mark.parametrize("model", MODELS)
def test_the_recordings_scale_changes_nothing(tmp_path, plain, model, scale):
    given = recording(model)
    result = replace(given, values=scale * given.values).calibrated(tmp_path)
    assert result.verdict == "apply"
    assert given.apart(result.corrections, plain(model).corrections) < SAME
    assert result.sigma_db.mean() == pytest.approx(plain(model).sigma_db.mean(), rel=0.1)


@pytest.mark.parametrize("model", ["microphones", "antennas", "fmcw", "spread out"])
def test_a_rigid_move_of_the_geometry_changes_nothing(tmp_path, plain, model):
    given = recording(model)
    axes = given.positions.shape[1]
    turn = Rotation.from_rotvec([0.5, -0.9, 0.7] if axes == 3 else [0, 0, 0.7]).as_matrix()[:axes, :axes]
    result = replace(given, positions=given.positions @ turn + 7).calibrated(tmp_path)
    assert result.verdict == "apply"
    assert given.apart(result.corrections, plain(model).corrections) < SAME


@pytest.mark.parametrize("model", MODELS)
def test_gains_put_in_come_out(tmp_path, plain, model):
    given, rng = recording(model), np.random.default_rng(2)
    levels, phases = rng.normal(0, 0.2, (2, len(given.values)))
    gains = np.exp(levels * (model != "isar") + (1j * phases if np.iscomplexobj(given.values) else 0))
    result = replace(given, values=(gains * given.values.T).T).calibrated(tmp_path)
    assert given.apart(result.corrections * gains[:, None], plain(model).corrections) < 0.01


@pytest.mark.parametrize("model", MODELS)
def test_a_corrected_recording_needs_no_correction(tmp_path, plain, model):
    path, options = recording(model).saved(tmp_path)
    calibapp.apply(plain(model), path, corrected := path.with_stem("corrected"))
    assert calibapp.calibrate(corrected, **options).verdict == "not-needed"
