"""The probability of recovery over two of the paper's parameters."""

import csv
import io
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.api import solve
from calibapp.core.arrays import Array
from calibapp.core.errors import InputError
from calibapp.core.options import Settings, reject_unknown, resolve
from calibapp.core.progress import Monitor
from calibapp.files.plan import Guard, Plan
from calibapp.matrix.model import PAPER_OPTIONS
from calibapp.registry import BACKENDS
from calibapp.solvers.a_cal import a_cal
from calibapp.solvers.fidelity import Infeasible
from calibapp.solvers.paper_problem import RECOVERED, correlation, generate
from calibapp.sweeps.diagram import Axis, draw
from calibapp.sweeps.journal import Journal, key_of
from calibapp.sweeps.parallel import run_all

BASELINES = ("gains ignored", "gains known")
_SYMBOLS = {"l": "signals", "n": "atoms"}
_AXES = ("delta", "rho", "signals", "sigma", "p_c", "snr")
_MOST_TRIALS = 10**6


@dataclass(frozen=True)
class Trial:
    """One seeded problem and one method. Every method gets the same problems."""

    method: str
    problem: Settings
    seed: int
    number: int
    refine: bool
    options: Settings


def parse_axis(text: str) -> Axis:
    """An axis from "rho=0.1,0.2,0.5" or "rho=0.1:0.9:5" (from, to, count)."""
    name, _, listed = text.partition("=")
    name = _SYMBOLS.get(name.strip().lower(), name.strip().lower())
    cure = "Write NAME=FROM:TO:COUNT or NAME=A,B,C, where NAME is delta, rho, L, sigma, p_c or snr."
    try:
        option = next(option for option in PAPER_OPTIONS if option.name == name in _AXES)
        values: list[Any] = listed.split(",")
        if ":" in listed:
            start, end, count = listed.split(":")
            values = (
                np.linspace(float(start), float(end), min(int(count), 1000))
                .round(0 if name == "signals" else 10)
                .tolist()
            )
    except StopIteration, ValueError:
        raise InputError(f"axis {text}", "it is not understood", cure) from None
    if not values:
        raise InputError(f"axis {text}", "it has no values", cure)
    return Axis(name, tuple(sorted({option.parse(value) for value in values})))


def run_study(
    axes: tuple[Axis, Axis],
    backends: tuple[str, ...],
    given: Settings,
    target: Path,
    monitor: Monitor,
    *,
    trials: int = 10,
    seed: int = 0,
    refine: bool = False,
    baselines: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> tuple[str, ...]:
    """Write `target` and a picture beside it, and return notes. Trials already in its journal are not run again."""
    given = {_SYMBOLS.get(name.lower(), name.lower()): value for name, value in given.items()}
    own = {name: BACKENDS.get(name).options for name in backends}
    reject_unknown([*PAPER_OPTIONS, *(option for options in own.values() for option in options)], given)
    fixed, (x, y), methods = resolve(PAPER_OPTIONS, given), axes, (*backends, *BASELINES[: 2 * baselines])
    if (
        x.name == y.name
        or len(methods) * len(x.values) * len(y.values) * trials > _MOST_TRIALS
        or target.suffix.lower() == ".png"
    ):
        raise InputError(
            "study",
            "its axes are the same, it is too large, or its table is a .png",
            f"Use two axes, at most {_MOST_TRIALS:,} trials and a .csv.",
        )
    journal, picture = Journal(target.with_suffix(".journal")), target.with_suffix(".png")
    guard = Guard(adopted=[picture] if journal.done and target.exists() else [])
    names = Plan(guard)
    for path, home in ((target, None), (target.with_suffix(".journal"), None), (picture, target.parent)):
        names.claim(path, home)
    chosen = {
        name: {key: value for key, value in resolve(own.get(name, ()), given).items() if key in given}
        for name in methods
    }
    plan = [
        Trial(method, {**fixed, x.name: across, y.name: up}, seed, number, refine, chosen[method])
        for method, up, across, number in product(methods, y.values, x.values, range(trials))
    ]
    keys = [
        key_of(asdict(replace(trial, refine=trial.refine and trial.method in own)), version("calibapp"))
        for trial in plan
    ]
    pending = {key: trial for key, trial in zip(keys, plan, strict=True) if key not in journal.done}
    monitor = monitor.part(1 - len(pending) / len(plan), 1, "Trials")
    for count, (key, outcome) in enumerate(run_all(run_trial, pending, jobs, scheduler), 1):
        if isinstance(outcome, Exception):
            raise InputError(
                f"a trial of {pending[key].method}",
                f"it failed: {outcome}",
                "Run the same command to go on from there.",
            )
        journal.add(key, outcome)
        monitor.report(count / len(pending))

    scores = np.array([journal.done[key] for key in keys], float).reshape(
        len(methods), len(y.values), len(x.values), trials
    )
    with Plan(guard) as files:
        files.add(target, _table(methods, axes, fixed, scores))
        files.add(picture, draw(methods, axes, fixed, np.mean(scores > RECOVERED, axis=3)), target.parent)
    declined = [
        f"{method} declined {np.isnan(rows).sum()} problems, which count as not recovered."
        for method, rows in zip(methods, scores, strict=True)
        if np.isnan(rows).any()
    ]
    return (f"Ran {len(pending)} trials; {len(plan) - len(pending)} were already done.", *declined)


def run_trial(trial: Trial) -> float | None:
    """The correlation with the true signals, or None if the method declines the problem."""
    problem = generate([trial.seed, trial.number], **trial.problem)
    try:
        if trial.method in BASELINES:
            data = problem.measurements / (problem.gains[:, None] if trial.method == BASELINES[1] else 1)
            found = _without_calibrating(data, problem.matrix, exact=trial.problem["snr"] is None)
        else:
            # The exact programs are for exact data; with noise, assessing turns on their tolerant forms.
            found = solve(
                problem.measurements,
                problem.matrix,
                trial.method,
                trial.refine,
                trial.problem["snr"] is not None,
                **trial.options,
            ).signals
    except InputError, Infeasible:
        return None
    return round(correlation(problem.signals, found), 8)


def _without_calibrating(data: Array, matrix: Array, exact: bool) -> Array:
    """The signals by l1, or by least squares where there are sensors enough to need no sparsity."""
    if len(matrix) > matrix.shape[1]:
        return np.linalg.lstsq(matrix, data)[0]
    return a_cal(
        data, matrix, Monitor(), noise=0.0 if exact else None, scales="fixed", tolerance=1e-5, max_steps=2000
    ).signals


def _table(methods: tuple[str, ...], axes: tuple[Axis, Axis], fixed: Settings, scores: Array) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [
            "method",
            "N",
            "delta",
            "rho",
            "L",
            "sigma",
            "p_c",
            "snr",
            "trials",
            "recovered",
            "probability",
            "mean_correlation",
        ]
    )
    for (index, method), (row, up), (column, across) in product(
        enumerate(methods), enumerate(axes[1].values), enumerate(axes[0].values)
    ):
        point, cell = ({**fixed, axes[0].name: across, axes[1].name: up}, np.nan_to_num(scores[index, row, column]))
        recovered = int(np.sum(cell > RECOVERED))
        writer.writerow(
            [
                method,
                point["atoms"],
                *(point[name] for name in _AXES),
                len(cell),
                recovered,
                recovered / len(cell),
                f"{cell.mean():.6f}",
            ]
        )
    return text.getvalue().encode()
