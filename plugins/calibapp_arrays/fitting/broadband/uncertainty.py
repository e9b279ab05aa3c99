"""States a broadband fit as the terms, groups and nuisances from which calibapp finds sigma."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import TINIEST, TINY, Array, Resolved, Term, resolve_terms, rms
from calibapp_arrays.fitting.broadband.levels import LevelFit
from calibapp_arrays.fitting.broadband.refinement import Refined
from calibapp_arrays.fitting.broadband.smoothing import Smoother

POSITIONS, NEARNESS, REVERBERATION, BODY = "positions", "nearness", "reverberation", "body"
# The correlation between two places' errors: they share the floor, the ceiling and the array's spot in the room.
# Tuned on `benchmarks ordinary`, seeds under 1000.
_LEVEL_CORRELATION, _PHASE_CORRELATION = 0.03, 0.06
_LEANING_LEFT = 0.35  # a room is not quite diffuse, so this share of its pull is not known. Tuned alike.
_WANDER_SHARED = 0.7  # of the wander is taken to be alike at all places. Set on the public `respeaker4` takes
_PATTERN_LEFT = 0.05  # of the mean pattern, as the sources' distance is only guessed. Tuned alike
_LEAST_LOPSIDED = 0.2  # a body need not be symmetric, so some of its effect stays with sources all round


def resolved_levels(refined: Refined, levels: LevelFit, shrink: bool) -> Resolved:
    """The smoothed levels and their sigma.

    Where sensors favour a direction, their powers depend much on the room, and the direct sound on the model. The two
    err differently, so their mean is taken, and their difference counts as an uncertainty.
    """
    fit, frequencies = refined.fit, refined.scenes.frequencies
    raw, influences, errors = levels.raw, levels.influences, {}
    if not refined.aperture.is_free:
        errors = {BODY: (raw - fit.raw.real) / 2, NEARNESS: _PATTERN_LEFT * levels.pattern}
        errors[REVERBERATION] = fit.leaning.real
        raw, influences = (raw + fit.raw.real) / 2, (influences + fit.influences.real) / 2
    smoother = Smoother(frequencies, raw, influences, is_phase=False, trust=levels.trust)
    terms = smoother.terms(errors)
    if refined.aperture.is_free:
        terms[0] = with_nuisance(terms[0], NEARNESS, levels.covariance, np.ones(len(frequencies)))
    missed = smoother.smoothing_variance()
    return resolve_terms(terms, levels.leverages, correlation=_LEVEL_CORRELATION, missed=missed, shrink=shrink)


def resolved_phases(refined: Refined, wavenumbers: Array, shadow: float, shrink: bool) -> Resolved:
    """The smoothed phases and their sigma. A tilt that known sources set is not among them.

    A body that casts a `shadow` (nepers) bends phases by as many radians, which averages out only if sources are all
    round.
    """
    fit, is_known = refined.fit, refined.tilt_covariance is None
    raw = fit.raw.imag - np.outer(wavenumbers, refined.tilt) * is_known
    smoother = Smoother(refined.scenes.frequencies, raw, fit.influences.imag, is_phase=True)
    terms, free = (
        smoother.terms({REVERBERATION: _LEANING_LEFT * fit.leaning.imag}),
        np.eye(len(refined.fixed)) - refined.fixed @ refined.fixed.T,
    )
    terms[0] = with_nuisance(terms[0], POSITIONS, free @ refined.positions.covariance @ free, wavenumbers)
    # A table top, or a second talker, moves a source with the frequency, which is a tilt that no delay gives.
    tilts = (
        (_WANDER_SHARED * fit.wander * wavenumbers.mean()) ** 2 * refined.aperture.points @ refined.aperture.points.T
    )
    for index, term in enumerate(terms[1:], 1):
        shares = np.abs(term.influences).any(axis=0) / rms(term.shape)
        terms[index] = replace(term, nuisances={**term.nuisances, "wander": tilts * np.outer(shares, shares)})
    if shadow:
        lopsided = np.hypot(np.linalg.norm(np.average(fit.places[:, :-1], 0, fit.leverages + TINY)), _LEAST_LOPSIDED)
        terms[0] = with_nuisance(terms[0], BODY, (shadow * lopsided / wavenumbers.mean()) ** 2 * free, wavenumbers)
    if refined.tilt_covariance is None:
        terms[0] = replace(terms[0], values=free @ terms[0].values, fixed=refined.fixed)
    else:
        terms[0] = with_nuisance(terms[0], "tilt", refined.tilt_covariance, wavenumbers)
    leverages, missed = np.bincount(fit.groups, fit.leverages) + TINIEST, smoother.smoothing_variance()
    return resolve_terms(terms, leverages, correlation=_PHASE_CORRELATION, missed=missed, shrink=shrink)


def with_nuisance(term: Term, name: str, covariance: Array, shape: Array) -> Term:
    """`covariance` is that of a pattern which multiplies `shape`, to which the term's own is proportional."""
    return replace(term, nuisances={**term.nuisances, name: covariance * (shape[-1] / term.shape[-1]) ** 2})
