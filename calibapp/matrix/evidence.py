"""How far a fit with a given matrix can be trusted."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from calibapp.assess.uncertainty import Term, resolve_terms
from calibapp.core.arrays import ROUNDING, TINIEST, TINY, Array, centred_logs, power
from calibapp.core.checks import Check, at_least, at_most
from calibapp.core.evidence import Evidence, Fault, Resolved
from calibapp.core.problem import Problem
from calibapp.solvers.sparse_fit import SparseFit

_LEAST_SAVING = 0.05  # nats per measurement
_LEAST_TOTAL_SAVING = 15.0  # nats, odds of three million to one
_ONE_SCENE = 0.85  # of the power; two unlike signals give little over a half
_MORE = "Record more signals, each with fewer sources, or check that the matrix describes these sensors."
# These are tuned on the faults that the tests simulate.
_NOISY = 0.5  # of a sensor's power, unexplained
_NOISY_OVER_USUAL = 15  # times the usual share
_JUMP = 0.5  # of its gain
_JUMP_VARIANCES = 20  # the same jump, in variances
_MOSTLY_JUMP = 0.6  # of its misfit


def resolved_gains(problem: Problem, fit: SparseFit, gains: Array, shrink: bool) -> tuple[Resolved, Resolved]:
    """The log corrections' levels and phases, for `gains` that may be a backend's rather than the fit's.

    Each signal is an independent group. The signs of real gains are in neither part.
    """
    fitted = fit.gains[:, None] * (problem.matrix @ fit.signals)
    energies = power(fitted).sum(axis=1) + TINIEST
    influences = -(fitted.conj() * (problem.measurements - fitted)).T / energies
    noise = _log_gain_variances(fit.information, problem) * fit.noise**2 * np.mean(power(problem.measurements))
    noise = noise if problem.is_real else noise / 2
    # Atoms that were chosen because they fit hide some of the noise, and more so the weaker they are.
    hidden = noise * fit.noise * (2 + fit.noise)
    logs, apart = -centred_logs(gains), centred_logs(gains / fit.gains)
    logs = logs.real if np.isrealobj(gains) else logs

    def resolved(part: Callable[[Array], Array], is_unknown: bool) -> Resolved:
        nuisances = {"atoms": is_unknown * hidden, "backend": part(apart) ** 2}
        term = Term(part(logs), is_unknown * part(influences), is_unknown * noise, nuisances)
        return resolve_terms([term], power(fitted).sum(axis=0) + TINIEST, shrink=shrink)

    has_phase = problem.unknown != "amplitude" and not problem.is_real
    return resolved(np.real, problem.unknown != "phase"), resolved(np.imag, has_phase)


def weigh(problem: Problem, fit: SparseFit) -> Evidence:
    """The checks that the fit passed and failed."""
    data = problem.measurements
    fitted = fit.gains[:, None] * (problem.matrix @ fit.signals)
    residual = data - fitted
    disagreement, jumps = _halves(fitted, residual, fit.noise**2 * float(np.mean(power(data))))

    least = max(_LEAST_SAVING, _LEAST_TOTAL_SAVING / data.size)
    finding = f"A sparse model explains all but {fit.noise:.2%} of the data."
    checks = [
        at_least(
            "sparsity",
            fit.saving,
            least,
            finding,
            "No gains make these signals sparse: the fit is no better than on noise.",
            _MORE,
        )
    ]
    if problem.unknown == "both" and data.shape[1] > 1:
        checks.append(_variety(data))
    faults = _faults(data, residual, disagreement, jumps) if all(check.passed for check in checks) else {}
    return Evidence(
        checks=tuple(checks), faults=faults, advice="Record more signals, or less noisy ones.", groups="signals"
    )


def _log_gain_variances(information: Array, problem: Problem) -> Array:
    """Per unit noise variance, with the mean removed. What the data leaves open comes out huge."""
    size = len(information)
    if problem.unknown != "both":
        information = information.real
    scale = max(float(np.mean(information.diagonal().real)), TINIEST)
    covariance = scipy.linalg.inv(information / scale + 1 / size + ROUNDING / 10 * np.eye(size)) / scale
    return np.abs((covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean()).real)


def _halves(fitted: Array, residual: Array, variance: float) -> tuple[Array, Array]:
    """How each sensor's gain differs between the early and late signals: in variances, and as a share."""
    if fitted.shape[1] < 2:
        return np.zeros(len(fitted)), np.zeros(len(fitted))
    halves = np.array_split(np.arange(fitted.shape[1]), 2)
    energies = [power(fitted[:, half]).sum(axis=1) + TINY for half in halves]
    early, late = (
        np.sum(fitted[:, half].conj() * residual[:, half], axis=1) / energy
        for half, energy in zip(halves, energies, strict=True)
    )
    return power(early - late) / (variance * (1 / energies[0] + 1 / energies[1])), np.abs(early - late)


def _variety(data: Array) -> Check:
    """Almost any gains explain signals that are all multiples of one."""
    scaled = data / np.sqrt(power(data).mean(axis=0))
    energies = scipy.linalg.svdvals(scaled / np.sqrt(power(scaled).mean(axis=1))[:, None]) ** 2
    share, advice = energies[0] / energies.sum(), "Record signals whose sources differ."
    finding = f"A single scene holds {share:.0%} of the signals' power."
    return at_most("variety", share, _ONE_SCENE, finding, "The signals are all much the same scene.", advice)


def _faults(data: Array, residual: Array, disagreement: Array, jumps: Array) -> dict[int, Fault]:
    if data.shape[1] < 6:
        return {}
    misfits = power(residual).sum(axis=1)
    relative = misfits / power(data).sum(axis=1)
    unexplained = (relative > _NOISY) & (relative > _NOISY_OVER_USUAL * np.median(relative))
    unstable = (disagreement > _JUMP_VARIANCES * max(1.0, np.median(disagreement))) & (jumps > _JUMP)
    explained_by_jump = unstable & (disagreement > _MOSTLY_JUMP * data.shape[1] * misfits / misfits.mean())
    faults: dict[int, Fault] = {int(index): "noise-only" for index in np.flatnonzero(unexplained)}
    return faults | {int(index): "unstable" for index in np.flatnonzero(explained_by_jump | (unstable & ~unexplained))}
