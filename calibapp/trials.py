"""Runs every backend, unrefined, on the user's own data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibapp import pipeline
from calibapp.assess.compare import compare
from calibapp.assess.held_out import held_out, of_signals, unexplained
from calibapp.core.arrays import rms
from calibapp.core.calibration import Calibration
from calibapp.core.contracts import Backend
from calibapp.core.errors import Cancelled, InputError
from calibapp.core.evidence import DB_PER_NEPER
from calibapp.core.options import Settings
from calibapp.core.problem import Problem, Solution
from calibapp.core.progress import Monitor, rough_time
from calibapp.registry import BACKENDS
from calibapp.solving import Solver

ALL = "all"
_LONGEST = 5.0  # seconds for one backend, unless the option time_limit says otherwise
_HURRY = 10.0  # a model is told that solves take this many times as long, so that it poses its smaller problems
_AS_NEAR = 1.25  # times the least distance; backends' answers differ by this much from one recording to the next


@dataclass(frozen=True)
class Trial:
    """One backend's own answer, or the `objection` that kept it from giving one.

    `held_out` is the share of unseen signals' power that a few atoms leave unexplained with its gains, and
    `uncorrected` the same with none; both are None if there are too few signals. `seconds` is the backend's time alone.
    `distance_db` and `distance_deg` are RMS, from the refined answer.
    """

    backend: str
    objection: str | None = None
    held_out: float | None = None
    uncorrected: float | None = None
    seconds: float | None = None
    distance_db: float | None = None
    distance_deg: float | None = None


def try_backends(job: pipeline.Job, prepared: pipeline.Prepared, monitor: Monitor) -> tuple[Calibration, list[Trial]]:
    """The refined result of `auto`, and the trials, nearest to it first."""
    backends = [backend for backend in BACKENDS.all() if backend.name != "auto"]
    refined = pipeline.run(replace(job, backend="auto", refine=True), prepared, monitor.share(0, len(backends) + 1))
    left_out = [str(index + 1) for index in range(len(refined.sensors)) if refined.is_left_out(index)]
    names = [name if "," not in (name := refined.sensors[int(number) - 1]) else number for number in left_out]
    own = replace(job, refine=False, options={**job.options, "exclude": ",".join(names) or None})
    trials = [
        _trial(backend, own, prepared, refined, monitor.share(index, len(backends) + 1))
        for index, backend in enumerate(backends, 1)
    ]
    return refined, sorted(
        trials, key=lambda one: (bool(one.objection), one.distance_deg, one.distance_db, one.backend)
    )


def _trial(
    backend: Backend, job: pipeline.Job, prepared: pipeline.Prepared, refined: Calibration, monitor: Monitor
) -> Trial:
    twin = f"{backend.name}-scalable"
    if not job.options.get("time_limit") and any(other.name == twin for other in BACKENDS.all()):
        return Trial(backend.name, f"{twin} stands for it, and is quicker; the option time_limit runs both")
    solver = _HoldingOut(backend, job.options)
    try:
        # The matrix model would take no verdict to mean the noiseless program.
        result = pipeline.run(
            replace(job, backend=backend.name, assess=prepared.model.name == "matrix"), prepared, monitor, solver
        )
        drift = compare(refined, result)
    except InputError as error:
        return Trial(backend.name, error.cause)
    except Cancelled:
        raise
    except Exception as error:  # one broken plugin must not stop the others being compared
        return Trial(backend.name, f"it failed ({type(error).__name__}: {error})")
    if not solver.elapsed:
        return Trial(backend.name, "this recording is calibrated without a backend")
    unseen, uncorrected = np.mean(solver.shares, axis=0).tolist() if solver.shares else (None, None)
    level, phase = (rms(values[np.isfinite(values)]) for values in (drift.change_db, drift.change_deg))
    return Trial(backend.name, None, unseen, uncorrected, solver.elapsed, level, phase)


class _HoldingOut(Solver):
    """Keeps some signals from the backend, and tests its gains on them."""

    def __init__(self, backend: Backend, given: Settings) -> None:
        super().__init__(backend, given)
        self._longest = float(given.get("time_limit") or _LONGEST)
        self.shares: list[tuple[float, float]] = []

    def seconds(self, problem: Problem) -> float:
        return _HURRY * super().seconds(problem)

    def __call__(self, problem: Problem, monitor: Monitor) -> Solution:
        sensors, atoms, signals = problem.shape
        is_held = held_out(problem)
        seen = of_signals(problem, ~is_held)
        if self._longest < (seconds := super().seconds(seen) * seen.repeats) < np.inf:
            cause = f"it would take {rough_time(seconds)}; the option time_limit allows that"
            raise InputError(f"backend {self.backend.name}", cause, "")
        solution = super().__call__(seen, monitor)
        if is_held.any():
            unseen = problem.measurements[:, is_held]
            with_gains, without = (
                unexplained(unseen, problem.operator, one) for one in (solution.gains, np.ones(sensors))
            )
            self.shares.append((with_gains, without))
        whole = np.zeros((atoms, signals), solution.signals.dtype)
        whole[:, ~is_held] = solution.signals
        return replace(solution, signals=whole)


def best(refined: Calibration, trials: Sequence[Trial]) -> tuple[str | None, str]:
    """The quickest of the backends that come about as near to the `refined` table as any, and a sentence on it."""
    ran = [one for one in trials if not one.objection]
    if not ran:
        return None, "No backend could be compared on this recording."
    if refined.verdict == "unreliable":
        return None, "No backend can be called the best, since the refined table that would judge them is unreliable."
    distances = [np.hypot((one.distance_db or 0) / DB_PER_NEPER, np.radians(one.distance_deg or 0)) for one in ran]
    near = [one for one, distance in zip(ran, distances, strict=True) if distance <= _AS_NEAR * min(distances)]
    winner, *slower = sorted(near, key=lambda one: one.seconds or 0)
    sentence = (
        f"The best here is {winner.backend}: in {winner.seconds:.2g} s it comes within {winner.distance_db:.2f} dB "
        f"and {winner.distance_deg:.1f} degrees of the refined table."
    )
    if slower:
        sentence += f" As near, but slower: {', '.join(one.backend for one in slower)}."
    return winner.backend, sentence


def as_rows(trials: Sequence[Trial]) -> list[list[str]]:
    """The trials that ran, under a header."""
    header = [
        "Backend",
        "Unexplained, held out",
        "The same, uncorrected",
        "Seconds",
        "From refined (dB)",
        "From refined (°)",
    ]
    return [header] + [
        [
            one.backend,
            *("" if share is None else f"{share:.2%}" for share in (one.held_out, one.uncorrected)),
            *(f"{value:.2f}" for value in (one.seconds, one.distance_db, one.distance_deg)),
        ]
        for one in trials
        if not one.objection
    ]
