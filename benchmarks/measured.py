"""Other people's measurements from each field, beside plain baselines."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
import soundfile

import calibapp
from benchmarks.common import in_parallel, scratch, table
from calibapp.core.arrays import Array, rms
from tests import radio, real_data, rooms, synthetic
from tests.real_data import DATA, ESTICK, ESTICK_OPTIONS, RESPEAKER, RESPEAKER_OPTIONS

SEEDS = range(8000, 8010)
_HELD_OUT = 0.15  # of the baselines


def _line(folder: Path) -> None:
    result = calibapp.calibrate(ESTICK, **ESTICK_OPTIONS)
    levels, trends = 20 * np.log10(np.abs(result.corrections)), np.vander(np.linspace(-1, 1, 32), 5)
    smooth, lag = rms(trends @ np.linalg.lstsq(trends, levels)[0]), real_data.odd_channel_lag(result)
    print(f"estick32: `{result.verdict}`, lag {lag:.3f} samples, levels {rms(levels):.2f} dB RMS, {smooth:.2f} smooth.")
    worst = np.max([real_data.estick_injection(folder, seed) for seed in SEEDS[:3]], axis=0)
    print("Injected errors are recovered within {:.3f} dB and {:.2f} degrees.".format(*worst))
    runs = [real_data.estick_bursts(folder, first, SEEDS[0] + first) for first in range(0, 27, 2)]
    before, after = np.array([[run[1][1], run[2][1]] for run in runs]).T
    applied = sum(run[0].verdict == "apply" for run in runs)
    print(
        f"Six neighbours, bursts: {applied} of {len(runs)} `apply`, from {np.median(before):.1f} degrees to",
        after.round(1),
    )
    print("Held-out map peaks:", ", ".join(f"{old:.3f} to {new:.3f}" for old, new in real_data.estick_sharpening()))
    responses = np.array([soundfile.read(path)[0] for path in ESTICK])
    scipy.io.savemat(
        folder / "all.mat", {"h": responses.transpose(1, 2, 0), "fs": soundfile.info(ESTICK[0]).samplerate}
    )
    stacked = calibapp.calibrate(folder / "all.mat", **ESTICK_OPTIONS)
    _repeatability("positions", ESTICK, ESTICK_OPTIONS)
    print(f"As one 3-D array it differs by {np.abs(stacked.corrections / result.corrections - 1).max():.2%}.\n")


def _board(folder: Path) -> None:
    plain, left = calibapp.calibrate(RESPEAKER, **RESPEAKER_OPTIONS), []
    for seed in SEEDS[:3]:
        errors = rooms.Errors.draw(plain.positions, np.random.default_rng(seed), 1.5, 12, (0, 0))
        files = [folder / f"{number}.wav" for number in range(len(RESPEAKER))]
        for file, path in zip(files, RESPEAKER, strict=True):
            soundfile.write(file, errors.distort(soundfile.read(path)[0]) / 2, rooms.RATE, "FLOAT")
        result = calibapp.calibrate(files, **RESPEAKER_OPTIONS)
        db, degrees = rooms.db_and_degrees(rooms.remaining(result.corrections, errors.gains(result.frequencies)))
        left.append(f"`{result.verdict}` {db:.2f} dB, {degrees:.1f}°")
    print(f"respeaker4: `{plain.verdict}`. With errors put in:", "; ".join(left))
    _repeatability("takes", RESPEAKER, RESPEAKER_OPTIONS)


def _repeatability(what: str, files: list[Path], options: dict[str, Any]) -> None:
    for name, (within, sigma, apart) in real_data.repeatability(files, options).items():
        print(f"Single {what} agree within two {name} for {within:.0%}; it is {sigma:.2f}, against {apart:.2f}.")


def _sky_row(folder: Path, name: str, polarisation: int) -> tuple[str, ...]:
    """With 3 dB and random phases on top. The last two columns are from fits that did not see some baselines."""
    covariance, options, reference = real_data.sky(name, polarisation)
    rng, (terms, lengths) = np.random.default_rng(SEEDS[0]), radio.sky_terms(options)
    gains = np.exp(
        rng.normal(0, 3 / 8.686 * (name == "lofar"), len(covariance)) + 2j * np.pi * rng.random(len(lengths))
    )
    covariance = covariance * np.outer(gains, gains.conj())
    long, hidden = (
        (covariance != 0) & (lengths > 4 * (name == "lofar")),
        np.triu(rng.random(lengths.shape) < _HELD_OUT, 1),
    )
    hidden |= hidden.T

    def both(seen: Array) -> tuple[Array, Array]:
        np.save(folder / "sky.npy", covariance * seen)
        ours = calibapp.calibrate(folder / "sky.npy", **options).gains[:, 0]
        return ours, radio.stefcal(covariance, terms, long & seen)

    def judged(found: Array) -> str:
        if reference is None:
            return f"{radio.unexplained(covariance, terms, found, long):.1%} unexplained"
        sound = np.delete(np.arange(48), [19, 46])
        errors = rooms.remaining(1 / found[sound, None], (gains / reference)[sound, None])
        return "{:.2f} dB, {:.1f}°".format(*rooms.db_and_degrees(errors))

    held_out = [radio.unexplained(covariance, terms, one, long & ~hidden, long & hidden) for one in both(~hidden)]
    return f"{name} {polarisation}", *map(judged, both(hidden | ~hidden)), *(f"{share:.1%}" for share in held_out)


def _radar(folder: Path) -> None:
    cube, result = real_data.radar_cube(), calibapp.calibrate(real_data.RADAR, **real_data.RADAR_OPTIONS)
    before, after = (real_data.off_plane_waves(cube, one) for one in (1, result.corrections[:, 0]))
    gains = np.exp(0.2 * synthetic.complex_normal(np.random.default_rng(SEEDS[0]), 8))
    np.save(folder / "cube.npy", cube * gains[:, None])
    again = calibapp.calibrate(folder / "cube.npy", **real_data.RADAR_OPTIONS)
    left = synthetic.without_tilt((again.corrections / result.corrections)[:, 0] * gains, np.arange(8.0)[:, None])
    print(f"openradar: `{result.verdict}`, echoes {before:.1%} then {after:.1%} off plane waves.")
    print("Injected gains come back within {:.2f} dB and {:.2f} degrees.\n".format(*rooms.db_and_degrees(left)))


def _entropies(piece: tuple[str, float, int]) -> list[float]:
    """Defocused, then after auto and after pga. The corrections are judged on the pulses that they were given."""
    name, missing, seed = piece
    rng, profiles = np.random.default_rng(seed), real_data.range_profiles(name)
    count = profiles.shape[1]
    profiles = profiles * np.exp(2j * np.pi * rng.random(count)) * (rng.permutation(count) >= missing * count)
    with scratch() as folder:
        np.save(folder / "pulses.npy", profiles)
        found = [
            calibapp.calibrate(folder / "pulses.npy", pulse_axis=1, backend=backend) for backend in ("auto", "pga")
        ]
    return [synthetic.entropy(profiles * turn) for turn in (1, *(result.corrections.T for result in found))]


def _span(values: Array) -> str:
    return f"{values.min():.3f} to {values.max():.3f}"


def _isar_row(name: str, missing: float) -> tuple[str, ...]:
    before, ours, classic = np.array(in_parallel(_entropies, [(name, missing, seed) for seed in SEEDS])).T
    title = name + ", half the pulses" * bool(missing)
    return title, f"{before.mean():.2f}", _span(ours), _span(classic), _span(classic - ours)


def _wide_aperture(folder: Path) -> None:
    samples, frequencies, angles = real_data.gotcha_aperture()
    blurred = samples * np.exp(2j * np.pi * np.random.default_rng(SEEDS[0]).random(len(angles)))
    np.savez(folder / "blurred.npz", fp=blurred, freq=frequencies, th=angles)
    for name, data, files in (
        ("as delivered", samples, real_data.GOTCHAS),
        ("blurred", blurred, folder / "blurred.npz"),
    ):
        result = calibapp.calibrate(files)
        before, after = (radio.polar_entropy(data * turn, frequencies, angles) for turn in (1, result.corrections.T))
        print(f"Both Gotcha files, {name}: `{result.verdict}`, polar-format entropy {before:.3f} to {after:.3f}.")


def _chips(folder: Path) -> None:
    for path in sorted(DATA.glob("mstar/*.0*")):
        result, before, after = real_data.refocused_chip(path, folder)
        print(f"{path.name}, blurred: `{result.verdict}`, a point's peak goes from {before:.2f} to {after:.2f} dB.")


def _loggers() -> None:
    files = sorted(DATA.glob("hobor/*.csv"), key=lambda file: "canopy01" not in file.name)
    result = calibapp.calibrate(files, quantity="Temperature", reference=files[0].stem)
    assert result.offsets is not None
    frames = [pd.read_csv(file, index_col=1).filter(like="Temp").iloc[:, 0].dropna() for file in files]
    logs = pd.concat(
        [one.groupby(pd.to_datetime(one.index, format="mixed").round("min")).mean() for one in frames], axis=1
    )
    trusted, *others = logs.dropna().to_numpy().T
    ours = [
        rms(one * gain + offset - trusted)
        for one, gain, offset in zip(others, result.corrections[1:, 0], result.offsets[1:], strict=True)
    ]
    plain = [rms(np.polyval(np.polyfit(one, trusted, 1), one) - trusted) for one in others]
    raw = [rms(one - trusted) for one in others]
    print(
        f"hobor: `{result.verdict}`, median RMSE raw, ours and by regression:",
        np.median([raw, ours, plain], axis=1).round(3),
    )


def _denver() -> None:
    sites = {1: ("NJH CS", "NJH"), 3: ("I-25 Glo", "I-25 Globeville"), 5: ("La Casa", "La Casa")}
    for number, (site, monitor) in sorted((sites | {4: sites[3]}).items()):
        names = f"PM2_5({site} Collo (CS{number})/Canary-S)", f"PM2.5({monitor}/AirNow)"
        log = DATA / "denver-collocation" / "Raw_collocated_data.csv"
        result = calibapp.calibrate(log, quantity=names, reference=names[1])
        before, after = (result.summary[f"rmse_{when}"][0] for when in ("before", "after"))
        print(f"Denver CS{number}: `{result.verdict}`, held-out RMSE {before:.2f} to {after:.2f}.")


def _networks(folder: Path) -> None:
    blind = calibapp.calibrate(real_data.EPA, quantity=real_data.OZONE)
    tied = calibapp.calibrate(real_data.EPA, quantity=real_data.OZONE, reference=real_data.EPA_REFERENCE)
    print(f"\nEPA ozone, blind: `{blind.verdict}`, gain ratios", (blind.gains[:, 0] / blind.gains[0, 0]).round(3))
    print("With the monitor: gains", tied.summary["gain"][:3].round(3), "offsets", tied.summary["bias"][:3].round(1))
    monitor = DATA / "purpleair-deq" / "deq_data_merge.csv"
    air = calibapp.calibrate(sorted(monitor.parent.glob("1599*")), reference=monitor, quantity="pm2.5_cf_1,PM25")
    before, after = (air.summary[f"rmse_{when}"][:3].round(2) for when in ("before", "after"))
    print(f"PurpleAir: `{air.verdict}`, {air.findings['clock_offsets']}, held-out RMSE {before} to {after}.")
    healthy = calibapp.calibrate(folder, **real_data.molene(folder))
    print(f"Molene: `{healthy.verdict}`. {healthy.reasons[0]}")
    _loggers()
    _denver()


def _skies(folder: Path) -> None:
    rows = (_sky_row(folder, *one) for one in (("lofar", 0), ("lofar", 1), ("tart", 0)))
    table(("Data", "calibapp", "StefCal", "Held out: calibapp", "StefCal"), rows)


def main() -> None:
    if not DATA.is_dir():
        print("Set CALIBAPP_DATA to the folder of public data sets.\n")
        return
    for measure in (_skies, _radar, _wide_aperture, _chips, _networks, _line, _board):
        with scratch() as folder:
            measure(folder)
    cases = (("Yak-42", 0.0), ("Gotcha", 0.0), ("Yak-42", 0.5))
    table(("Entropy", "Defocused", "`autofocus`", "`pga`", "Difference"), (_isar_row(*case) for case in cases))
