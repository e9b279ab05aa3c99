"""Verdicts and errors over walk-arounds drawn at random, beside level matching and no correction."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.signal
import soundfile

import calibapp
from benchmarks.common import in_parallel, scratch, table
from calibapp import Calibration
from calibapp.core.arrays import Array
from calibapp.core.evidence import DB_PER_NEPER
from tests import ordinary_rooms, rooms

# Constants were tuned on seeds under 1000; the docs report these.
FIRST_SEED = int(os.environ.get("CALIBAPP_FIRST_SEED", "130000"))
DRAWS = int(os.environ.get("CALIBAPP_DRAWS", "300"))
BAND = (500, 4000)
KINDS = (*ordinary_rooms.FAMILIES, *ordinary_rooms.BODIES, ordinary_rooms.LARGE)
SOUNDS = {"Bursts": (0.3, 0.5), "No pauses": (0.0, 0.0)}  # the range of the silence after each stop, in seconds
SOLVED_DB, SOLVED_DEGREES = 0.3, 3.0
_WORST_LEFT, _WORST_IGNORED = 0.3, 0.15  # RMS relative errors, after `apply` and with `not-needed`


@dataclass(frozen=True)
class Outcome:
    """Errors in (dB, degrees) with no correction and with our table, and the shares of values within two sigma.

    `pointing` is the corrected array's pointing error and its stated sigma, in degrees.
    """

    family: str
    healthy: bool
    verdict: str | None
    before: tuple[float, float]
    after: tuple[float, float]
    matched_db: float
    covered: tuple[float, float]
    pointing: tuple[float, float]

    @property
    def misleads(self) -> bool:
        was, left = (np.hypot(db / DB_PER_NEPER, np.radians(degrees)) for db, degrees in (self.before, self.after))
        if self.verdict == "apply":
            return bool(left > min(was, _WORST_LEFT))
        return bool(self.verdict == "not-needed" and was > _WORST_IGNORED)

    @property
    def is_solved(self) -> bool:
        is_close = self.after[0] <= SOLVED_DB and self.after[1] <= SOLVED_DEGREES
        is_right = (self.verdict == "apply" and is_close) or (self.verdict == "not-needed" and self.healthy)
        return is_right and not self.misleads


def level_matching(recording: Path, frequencies: Array) -> Array:
    """Our re-implementation of the plain method: equal long-term spectra, smoothed by a cubic in log frequency."""
    samples, rate = soundfile.read(recording)
    hz, spectra = scipy.signal.welch(samples, rate, nperseg=512, axis=0)
    inside = (hz >= frequencies[0]) & (hz <= frequencies[-1])
    logs = np.log(spectra[inside]) / 2
    cubics = np.polyfit(np.log(hz[inside]), logs.mean(axis=1, keepdims=True) - logs, 3)
    return np.exp(np.vander(np.log(frequencies), 4) @ cubics).T


def score(drawn: ordinary_rooms.Draw, result: Calibration, recording: Path) -> Outcome:
    assert result.frequencies is not None and result.sigma_db is not None and result.sigma_deg is not None
    gains = drawn.errors.gains(result.frequencies)
    left = rooms.remaining(result.corrections, gains)
    return Outcome(
        drawn.family,
        drawn.healthy,
        result.verdict,
        rooms.db_and_degrees(rooms.remaining(1, gains)),
        rooms.db_and_degrees(left),
        rooms.db_and_degrees(rooms.remaining(level_matching(recording, result.frequencies), gains))[0],
        (
            float(np.mean(DB_PER_NEPER * np.abs(left.real) <= 2 * result.sigma_db)),
            float(np.mean(np.degrees(np.abs(left.imag)) <= 2 * result.sigma_deg)),
        ),
        (
            float(np.linalg.norm(rooms.pointing_error(left, result.frequencies, drawn.facts["built"]))),
            result.findings.get("pointing_sigma_deg", np.nan),
        ),
    )


def judge(seed: int, family: str | None = None, **fixed: object) -> Outcome:
    drawn = ordinary_rooms.draw(seed, family, **fixed)
    with scratch() as folder:
        recording, geometry = rooms.save(folder, drawn.samples, drawn.told)
        return score(drawn, calibapp.calibrate(recording, geometry=geometry, band=BAND, **drawn.options), recording)


def judge_sound(piece: tuple[int, str]) -> Outcome:
    """`piece` is a seed, and one of the `SOUNDS`."""
    seed, sound = piece
    pause = np.random.default_rng([seed, 3]).uniform(*SOUNDS[sound])
    return judge(seed, KINDS[seed % len(KINDS)], pause=pause)


def report(outcomes: list[Outcome]) -> None:
    names = [*dict.fromkeys(found.family for found in outcomes), "all"]
    rows = {name: [found for found in outcomes if name in (found.family, "all")] for name in names}
    table(
        ("Array", "Draws", "Solved", "`unreliable`", "Misleading", "Levels within two sigma", "Phases", "Pointing"),
        (
            (
                name,
                len(some),
                f"{np.mean([found.is_solved for found in some]):.0%}",
                f"{np.mean([found.verdict == 'unreliable' for found in some]):.0%}",
                sum(found.misleads for found in some),
                *(f"{share:.1%}" for share in np.mean([found.covered for found in some], axis=0)),
                f"{np.mean([found.pointing[0] <= 2 * found.pointing[1] for found in some]):.1%}",
            )
            for name, some in rows.items()
        ),
    )
    table(
        ("Array", "Sensors", "No correction", "Level matching", "calibapp"),
        (
            (name, "healthy" if healthy else "faulty", *_errors(chosen))
            for name, some in rows.items()
            for healthy in (False, True)
            if (chosen := [found for found in some if found.healthy == healthy])
        ),
    )


def _errors(outcomes: list[Outcome]) -> tuple[str, str, str]:
    """Medians over all tables, whatever their verdict."""
    before, after = np.median([(found.before, found.after) for found in outcomes], axis=0)
    matched = np.median([found.matched_db for found in outcomes])
    return f"{before[0]:.2f} dB, {before[1]:.1f}°", f"{matched:.3f} dB", f"{after[0]:.3f} dB, {after[1]:.1f}°"


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + DRAWS)
    for sound in SOUNDS:
        print(f"{sound}:\n")
        report(outcomes := in_parallel(judge_sound, [(seed, sound) for seed in seeds]))
        for seed, found in zip(seeds, outcomes, strict=True):
            if found.misleads:
                print(f"Seed {seed} misleads: {found}\n")
