import numpy as np
import pandas as pd
import pytest
import skrf

import calibapp
from tests import radio, rooms, synthetic
from tests.draws import bearings
from tests.draws.scoring import by_gains
from tests.radio import cables, calibrated, line, snapshots


def is_right(result, gains, db=0.1, degrees=1.0):
    level, phase = rooms.db_and_degrees(rooms.remaining(result.corrections, gains[:, None]))
    assert (result.verdict, result.findings["bearings"], level < db, phase < degrees) == (
        "apply",
        "absolute",
        True,
        True,
    )
    return True


def problem(seed, positions, count=16, **more):
    rng = np.random.default_rng(seed)
    azimuths, gains = rng.uniform(25, 155, count), cables(rng, len(positions))
    return snapshots(rng, positions, azimuths, gains, **more), azimuths, gains


@pytest.mark.parametrize(("places", "known"), [(8, 1), (8, 5), (8, 16), ([0, 1, 4, 9, 11, 17], 2)], ids=str)
@pytest.mark.parametrize("steady", [False, True])
def test_known_directions_give_true_bearings(tmp_path, places, known, steady):
    values, azimuths, gains = problem(known, line(places), steady=steady)
    assert is_right(calibrated(tmp_path, line(places), [values], dict(enumerate(azimuths[:known]))), gains)


def test_one_reflector_is_enough_and_the_verdict_says_what_it_rests_on(tmp_path):
    values, azimuths, gains = problem(0, line(8), 1, steady=True)
    result = calibrated(tmp_path, line(8), [values], {0: azimuths[0]})
    assert is_right(result, gains, 0.2, 1.5)
    assert "rests on the known direction" in result.reasons[1]


def test_a_wrong_entry_is_outvoted_and_swapped_iq_is_named(tmp_path):
    values, azimuths, gains = problem(1, line(8))
    known = dict(enumerate(azimuths[:5]))
    result = calibrated(tmp_path, line(8), [values], known | {2: azimuths[2] + 20})
    assert is_right(result, gains)
    assert "taken as unknown" in " ".join(result.notes)
    mirrored = calibrated(tmp_path, line(8), [values.conj()], known)
    assert (mirrored.verdict, "I and Q" in mirrored.reasons[0]) == ("unreliable", True)


@pytest.mark.parametrize("seed", range(3))
def test_the_horizon_fixes_a_rings_tilt(tmp_path, seed):
    rng, ring = np.random.default_rng(seed), rooms.layout("circle", 5, 0.66 * radio.WAVELENGTH, None)
    gains = cables(rng, 5)
    assert is_right(
        calibrated(tmp_path, ring, [snapshots(rng, ring, rng.uniform(0, 360, 20), gains)], elevation=0), gains
    )


def test_relative_bearings_are_said_first_and_exported(tmp_path):
    result = calibrated(tmp_path, line(8), [problem(2, line(8))[0]])
    assert (result.findings["bearings"], "relative" in result.reasons[1]) == ("relative", True)
    calibapp.export(result, tmp_path / "cables", "touchstone")
    assert "bearings are relative" in (tmp_path / "cables" / "cable_ch0.s1p").read_text()


@pytest.mark.parametrize("jump", [0, 35])
def test_a_retune_is_named_by_take_and_channel(tmp_path, jump):
    values = problem(3, line(8), 20)[0]
    first, second = np.split(values, [14 * radio.DWELL], axis=1)
    result = calibrated(
        tmp_path, line(8), [first, second * np.exp(1j * np.radians(jump) * np.isin(np.arange(8), [1, 6]))[:, None]]
    )
    assert result.verdict == ("unreliable" if jump else "apply")
    assert ("take1.npy the phases of channel(s) 2, 7 " in result.reasons[0]) == bool(jump)


@pytest.mark.parametrize("diagonal", [True, False])
def test_a_sky_with_unequal_noise_a_dead_input_and_diffuse_emission(tmp_path, diagonal):
    rng = np.random.default_rng(4)
    positions, gains = rooms.layout("plane", 30, 20 * radio.WAVELENGTH, rng), cables(rng, 30)
    rows = np.column_stack([np.arange(6), rng.uniform(0, 360, 6), rng.uniform(20, 80, 6)])
    np.savetxt(tmp_path / "sky.csv", rows, delimiter=",", header="name,azimuth,elevation", comments="")
    options = radio.set_up(tmp_path, positions) | {"sources": tmp_path / "sky.csv"}
    terms, lengths = radio.sky_terms(options)
    noise = synthetic.complex_normal(rng, 30, 30)
    sky = (
        np.tensordot([1, 0.7, 0.5, 0.3, 0.2, 0], terms, 1)
        + 3 * np.exp(-(lengths**2) / 4)
        + 0.03 * (noise + noise.conj().T)
    )
    covariance = (sky * np.outer(gains, gains.conj()) + np.diag(rng.uniform(5, 50, 30))) * (
        1 - np.eye(30) * (not diagonal)
    )
    covariance[4] = covariance[:, 4] = 0
    np.save(tmp_path / "sky.npy", covariance)
    result, working = calibapp.calibrate(tmp_path / "sky.npy", **options), np.arange(30) != 4
    ours, plain = (
        np.linalg.norm(rooms.remaining((found * gains)[working, None], 1)) / 29**0.5
        for found in (result.corrections[:, 0], 1 / radio.stefcal(covariance, terms, (covariance != 0) & (lengths > 0)))
    )
    assert (result.verdict, result.status[4], ours < 0.03, ours < plain) == ("apply", "dead", True, True)
    np.savetxt(tmp_path / "sky.csv", rows * [1, 0.7, 1], delimiter=",", header="name,azimuth,elevation", comments="")
    assert calibapp.calibrate(tmp_path / "sky.npy", **options).verdict == "unreliable"


@pytest.mark.parametrize(
    ("headings", "parts"),
    [
        (("ch{}_re", "ch{}_im"), (np.real, np.imag)),
        (("I{}", "Q{}"), (np.real, np.imag)),
        (("Rx {} mag (dB)", "Rx {} phase (deg)"), (lambda z: 20 * np.log10(abs(z)), lambda z: np.angle(z, deg=True))),
        (("amp{}", "phase{}"), (np.abs, np.angle)),
    ],
    ids=lambda value: value[0] if isinstance(value[0], str) else "",
)
def test_snapshots_from_a_spreadsheet_are_read_and_corrected(tmp_path, headings, parts):
    values, azimuths, gains = problem(5, line(6), 8)
    columns = {
        heading.format(number): part(row)
        for number, row in enumerate(values, 1)
        for heading, part in zip(headings, parts, strict=True)
    }
    pd.DataFrame(columns).to_csv(tmp_path / "iq.csv", index_label="n")
    options = radio.set_up(tmp_path, line(6), {0: azimuths[0]})
    result = calibapp.calibrate(tmp_path / "iq.csv", **options)
    assert is_right(result, gains)
    calibapp.apply(result, tmp_path / "iq.csv", tmp_path / "fixed.csv")
    assert calibapp.calibrate(tmp_path / "fixed.csv", **options).verdict == "not-needed"


@pytest.mark.parametrize("layout", ["a file per direction", "a file per antenna"])
def test_touchstone_sweeps(tmp_path, layout):
    gains, azimuths = cables(np.random.default_rng(6), 4), (60, 90, 110)
    hertz = skrf.Frequency.from_f(radio.CARRIER * np.array([0.9, 1, 1.1]), "Hz")
    for take, received in enumerate((gains[:, None] * radio.waves(line(4), azimuths)).T):
        (folder := tmp_path / "sweeps" / f"{take}").mkdir(parents=True)
        for number, some in enumerate([received] if "direction" in layout else received[:, None]):
            matrices = np.zeros((3, len(some) + 1, len(some) + 1), complex)
            matrices[1, 1:, 0] = some / 100
            skrf.Network(frequency=hertz, s=matrices).write_touchstone(str(folder / f"antenna{number}"), form="ma")
    options = radio.set_up(tmp_path, line(4))
    (tmp_path / "known.csv").write_text("take,azimuth\n1,60\n2,90\n3,110\n")
    assert is_right(calibapp.calibrate(tmp_path / "sweeps", **options | {"sources": tmp_path / "known.csv"}), gains)


@pytest.mark.parametrize("kind", ["one known", "all known"])
def test_direction_finders_with_coupling_and_echoes_get_their_tables(tmp_path, kind):
    outcomes = [bearings.direction_finder(seed, tmp_path, kind) for seed in range(700, 706)]
    assert not any(found.misleads for found in outcomes)
    assert sum(found.is_solved for found in outcomes) >= 5


def test_the_strongest_path_is_the_listed_source_wherever_its_echo_is(tmp_path):
    rng = np.random.default_rng(7)
    azimuths, tilt = np.append(50, rng.uniform(25, 155, 12)), radio.waves(line(8), [50, 120])
    gains = np.exp(0.1 * synthetic.complex_normal(rng, 8)) * tilt[:, 0] / tilt[:, 1]
    patterns = radio.waves(line(8), azimuths)
    patterns[:, 0] += 0.45j * tilt[:, 1]
    clean = np.repeat(patterns, radio.DWELL, axis=1) * synthetic.complex_normal(rng, 13 * radio.DWELL)
    assert is_right(calibrated(tmp_path, line(8), [synthetic.noisy(gains[:, None] * clean, rng, 30)], {0: 50}), gains)


def test_the_error_of_listed_directions_is_in_sigma(tmp_path):
    covered = []
    for seed in range(8):
        values, azimuths, gains = problem(seed, line(8))
        listed = azimuths[:4] + np.random.default_rng(seed).normal(0, 0.8, 4)
        covered.append(by_gains("", calibrated(tmp_path, line(8), [values], dict(enumerate(listed))), gains[:, None]))
    assert np.mean([found.covered for found in covered]) > 0.88
    alone = [calibrated(tmp_path, line(8), [values], {0: azimuths[0]}, source_tolerance=told) for told in (None, 1)]
    assert alone[1].sigma_deg.max() > 5 * alone[0].sigma_deg.max()


def test_a_retuned_take_is_outvoted_by_two_others(tmp_path):
    values, azimuths, gains = problem(8, line(8), 24)
    takes = np.split(values, 3, axis=1)
    takes[1] = takes[1] * np.exp(2j * np.pi * np.random.default_rng(0).random((8, 1)))
    result = calibrated(tmp_path, line(8), takes, {0: azimuths[0]})
    assert is_right(result, gains)
    assert result.reasons[1].startswith("In take1.npy the phases")


@pytest.mark.parametrize("count", [6, 32])
def test_wrong_directions_are_refused_however_narrow_the_beam(tmp_path, count):
    values, azimuths, _ = problem(9, line(count))
    result = calibrated(tmp_path, line(count), [values], dict(enumerate(azimuths[8:13])))
    assert (result.verdict, "known sources" in result.reasons[0]) == ("unreliable", True)


def test_receiver_noise_does_not_pull_the_levels_together(tmp_path):
    rng = np.random.default_rng(0)
    azimuths, gains = np.linspace(30, 150, 6), cables(rng, 8)
    signals = np.repeat(radio.waves(line(8), azimuths), 3000, axis=1) * np.exp(2j * np.pi * rng.random(18000))
    values = gains[:, None] * signals + 1.5 * radio.complex_normal(rng, 8, 18000)
    np.savez(tmp_path / "faint.npz", snapshots=values, frequency=radio.CARRIER)
    np.savetxt(tmp_path / "geometry.csv", line(8), delimiter=",", header="x,y,z", comments="")
    rows = [f"{3000 * index + 1},{3000 * (index + 1)},{azimuth}\n" for index, azimuth in enumerate(azimuths)]
    (tmp_path / "known.csv").write_text("start,end,azimuth\n" + "".join(rows))
    result = calibapp.calibrate(
        tmp_path / "faint.npz", geometry=tmp_path / "geometry.csv", sources=tmp_path / "known.csv"
    )
    assert is_right(result, gains, db=0.15)


@pytest.mark.parametrize("seed", [93180, 93191])
def test_a_tilt_that_puts_the_other_sources_beyond_the_horizon_is_not_applied(tmp_path, seed):
    outcome = bearings.direction_finder(seed, tmp_path)
    assert outcome.verdict == "unreliable" or outcome.is_accurate
