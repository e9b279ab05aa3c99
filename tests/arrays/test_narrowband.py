import numpy as np
import pytest

import calibapp
from tests import rooms, synthetic
from tests.draws import faults


def calibrated(folder, values, positions, **options):
    path, given = synthetic.save_snapshots(folder, values, positions)
    return calibapp.calibrate(path, **given | options)


def left(result, gains):
    return rooms.db_and_degrees(rooms.remaining(result.corrections, gains[:, None]))


@pytest.mark.parametrize(
    "case", [{}, {"distance": 1.2}, {"kind": "volume", "count": 20}, {"kind": "line", "count": 8}], ids=str
)
def test_two_off_grid_sources_at_a_time(tmp_path, case):
    values, positions, gains, _ = synthetic.snapshots(np.random.default_rng(0), **case)
    result = calibrated(tmp_path, values, positions)
    level, phase = left(result, gains)
    assert (level < 0.1, phase < 0.7, result.verdict) == (True, True, "apply")
    assert result.diagnostics["field"] == ("near" if "distance" in case else "far")


def test_fully_random_phases_leave_only_a_tilt(tmp_path):
    values, positions, gains, _ = synthetic.snapshots(np.random.default_rng(1), degrees=None)
    errors = calibrated(tmp_path, values, positions).corrections[:, 0] * gains
    level, phase = rooms.db_and_degrees(synthetic.without_tilt(errors, synthetic.WAVENUMBER * positions[:, :2]))
    assert level < 0.1
    assert phase < 0.7


def test_a_known_direction_pins_the_tilt(tmp_path):
    values, positions, gains, directions = synthetic.snapshots(
        np.random.default_rng(2), count=16, sources=1, degrees=None
    )
    x, y, z = directions[4, 0]
    (tmp_path / "known.csv").write_text(
        f"start,end,azimuth,elevation\n5,5,{np.degrees(np.arctan2(y, x))},{np.degrees(np.arcsin(z))}\n"
    )
    assert left(calibrated(tmp_path, values, positions, sources=tmp_path / "known.csv"), gains)[1] < 3


def test_cross_spectral_matrices_give_what_their_snapshots_give(tmp_path):
    values, positions, gains, _ = synthetic.snapshots(np.random.default_rng(3), count=16, scenes=8, repeats=64)
    blocks = values.reshape(16, 8, 64).swapaxes(0, 1)
    matrices = blocks @ blocks.conj().swapaxes(1, 2)
    for data in (values, matrices):
        result = calibrated(tmp_path, data, positions)
        assert (result.diagnostics["scenes"], result.verdict) == (8, "apply")
        assert left(result, gains)[1] < 0.3
    calibapp.apply(result, tmp_path / "snapshots.npy", tmp_path / "fixed.npy")
    assert np.load(tmp_path / "fixed.npy") == pytest.approx(result.corrections * matrices * result.corrections.conj().T)


def test_many_snapshots_of_one_layout_are_one_piece_of_evidence(tmp_path):
    values, positions, *_ = synthetic.snapshots(np.random.default_rng(4), count=16, scenes=1, repeats=300)
    result = calibrated(tmp_path, values, positions)
    assert result.verdict == "unreliable"
    assert "too few source layouts" in result.reasons[0]


@pytest.mark.parametrize("slip", ["unsigned", "DC offset"])
def test_slips_in_saving_iq_are_named_and_undone(tmp_path, slip):
    values, positions, gains, _ = synthetic.snapshots(
        np.random.default_rng(5), count=12, scenes=8, repeats=500, sources=1
    )
    whole = np.round(300 * values)
    stored = (
        whole.real % 65536 + 1j * (whole.imag % 65536)
        if slip == "unsigned"
        else whole + 400 * np.exp(1j * np.arange(12))[:, None]
    )
    result = calibrated(tmp_path, stored, positions)
    assert slip in " ".join(result.notes)
    assert left(result, gains)[1] < 0.3


def test_faulty_antennas_are_left_out(tmp_path):
    rng = np.random.default_rng(6)
    values, positions, *_ = synthetic.snapshots(rng, count=24, sources=1)
    values[2], values[7] = 0, synthetic.complex_normal(rng, 40)
    values[11, 20:] *= -1
    status = calibrated(tmp_path, values, positions).status
    assert {index: flag for index, flag in enumerate(status) if flag != "ok"} == {
        2: "dead",
        7: "noise-only",
        11: "unstable",
    }


@pytest.mark.parametrize("seed", range(100, 106))
def test_further_sources_do_not_hide_a_faulty_antenna(tmp_path, seed):
    outcome = faults.antennas(seed, tmp_path)
    assert outcome.is_solved, outcome.said
    assert outcome.after < 0.05


@pytest.mark.parametrize("backend", ["auto", "p-cal-scalable", "c-cal-scalable"])
def test_levels_are_kept_where_evening_out_has_already_found_them(tmp_path, backend):
    rng, ring = np.random.default_rng(0), rooms.layout("circle", 5, 0.12, None)
    azimuths = np.repeat(np.linspace(0, 2 * np.pi, 8, endpoint=False), 400)
    steering = np.exp(1j * synthetic.WAVENUMBER * ring[:, :2] @ [np.cos(azimuths), np.sin(azimuths)])
    gains = np.exp(rng.normal(0, 0.1, 5) + 1j * rng.normal(0, 0.3, 5))
    values = synthetic.noisy(gains[:, None] * steering * np.exp(2j * np.pi * rng.random(len(azimuths))), rng, 30)
    result = calibrated(tmp_path, values, ring, backend=backend, elevation=0)
    assert left(result, gains)[0] < 0.05
    assert (left(result.unrefined, gains)[0] < 0.05) == (backend != "p-cal-scalable")
