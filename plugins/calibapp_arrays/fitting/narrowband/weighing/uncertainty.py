"""States a fit at one frequency as the terms, groups and nuisances from which calibapp finds sigma."""

import numpy as np

from calibapp.plugin import TINIEST, Array, Resolved, Term, centred_logs, power, resolve_terms
from calibapp_arrays.fitting.groups import studentised
from calibapp_arrays.fitting.narrowband.searching.joint_fit import JointFit
from calibapp_arrays.fitting.narrowband.weighing.gauge import Gauge

# Between two layouts' errors, as they share their surroundings. Tuned on `benchmarks trust`, seeds under 1000.
_CORRELATION = 0.01
ECHOES = "echoes"


def resolved_gains(
    gauge: Gauge, groups: Array, corrections: Array, apart: Array, unseen: float, reach: float, shrink: bool
) -> tuple[Resolved, Resolved]:
    """The levels and phases of `corrections`, which are `apart` (as logs) from the fit's own.

    `unseen` is the variance of a level or a phase that no misfit could show. `reach` is the position tolerance in
    radians.
    """
    fit, hidden = gauge.fit, np.full(len(corrections), unseen + gauge.fit.last_step**2)
    members = groups == np.arange(groups.max() + 1)[:, None]
    leverages = members @ fit.leverages + TINIEST
    influences = studentised(members @ fit.influences, leverages[:, None])
    logs = centred_logs(corrections)
    level = Term(logs.real, influences.real, fit.level_variances, {"backend": apart.real**2, ECHOES: hidden})
    nuisances = {"backend": apart.imag**2, "positions": np.full(len(logs), _position_variance(fit, reach))}
    nuisances |= {ECHOES: hidden} | ({} if gauge.tilt is None else {"tilt": gauge.tilt})
    phase = Term(logs.imag, influences.imag, fit.phase_variances, nuisances, fixed=gauge.fixed)
    # The best level is the mean over the listed directions, however much coupling makes it differ between them.
    is_listed = fit.sources.held is not None
    return (
        resolve_terms([level], leverages, correlation=_CORRELATION, shrink=shrink and not is_listed),
        resolve_terms([phase], leverages, correlation=_CORRELATION, shrink=shrink),
    )


def _position_variance(fit: JointFit, reach: float) -> float:
    """What position errors hide in the phases. They show as a slope of each sensor's phase with the direction."""
    strengths = fit.sources.strengths + TINIEST
    directions = np.einsum("sk,skd->sd", strengths / strengths.sum(axis=1, keepdims=True), fit.sources.places[..., :-1])
    mean = fit.leverages @ directions
    across = directions - mean
    terms = across[:, :, None] * fit.influences.imag[:, None] / max(fit.leverages @ power(across).mean(axis=1), 1e-6)
    found, noise = np.mean(terms.sum(axis=0) ** 2), np.mean(np.sum(terms**2, axis=0))
    # A slope lost in the noise may still be as large as the noise allows, up to the tolerance.
    unseen = min(noise * np.sqrt(2 / terms[0].size), reach**2 / 3)
    return float((max(found - noise, 0) + unseen) * mean @ mean) if reach else 0.0
