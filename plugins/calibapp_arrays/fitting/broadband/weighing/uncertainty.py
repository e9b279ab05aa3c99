"""States a broadband fit as the terms, groups and nuisances from which calibapp finds sigma."""

from dataclasses import replace

import numpy as np
import scipy.linalg

from calibapp.plugin import TINIEST, TINY, Array, Resolved, Term, power, resolve_terms, rms
from calibapp_arrays.fitting.broadband.refining.fine import FineFit
from calibapp_arrays.fitting.broadband.refining.levels import LevelFit
from calibapp_arrays.fitting.broadband.refining.places import count_places
from calibapp_arrays.fitting.broadband.refining.refinement import Refined
from calibapp_arrays.fitting.broadband.shared.smoothing import Smoother
from calibapp_arrays.fitting.tilt.clues import USUAL_NEARNESS
from calibapp_arrays.fitting.tilt.combination import Tilt
from calibapp_arrays.physics.ambiguity import free_shapes
from calibapp_arrays.physics.aperture import Aperture

POSITIONS = "positions"
NEARNESS = "nearness"
BODY = "body"
ROOM = "room"
FEW_PLACES = "few places"
TILT = "tilt"
_COMPARABLE = 2.5  # places, whose scatter shows the room
_SENSORS_PER_MODE = 3  # so many neighbours share a smooth pattern
_OF_SPREADING = 0.5  # of the level difference that spreading gives. Tuned on `benchmarks trust`, seeds under 1000
# The correlation between two places' errors: they share the floor, the ceiling and the array's spot in the room.
# Tuned on `benchmarks ordinary`, seeds under 1000.
PLACE_CORRELATION = 0.04

_LEAST_LOPSIDED = 0.2  # a body need not be symmetric, so some of its effect stays with sources all round


def level_evidence(aperture: Aperture, fit: FineFit, levels: LevelFit) -> tuple[Array, Array, dict[str, Array]]:
    """The levels (frequencies, sensors), their influences, and by name what else may be wrong with them.

    Where sensors favour a direction, their powers depend much on the room, and the direct sound on the model. The two
    err differently, so their mean is taken, and their difference counts as an uncertainty.
    """
    if aperture.is_free:
        return levels.raw, levels.influences, {}
    errors = {BODY: (levels.raw - fit.raw.real) / 2}
    return (levels.raw + fit.raw.real) / 2, (levels.influences + fit.influences.real) / 2, errors


def shadow_on_phases(fit: FineFit, shadow: float) -> float:
    """A body that casts a `shadow` (nepers) bends phases by as many radians. Sources all round average that out."""
    mean = np.average(fit.places[:, :-1], 0, fit.leverages + TINY)
    return shadow * float(np.hypot(np.linalg.norm(mean), _LEAST_LOPSIDED))


def resolved_levels(refined: Refined, levels: LevelFit, tilt: Tilt, wavenumbers: Array, shrink: bool) -> Resolved:
    """The smoothed levels and their sigma."""
    frequencies = refined.scenes.frequencies
    raw, influences, errors = level_evidence(refined.aperture, refined.fit, levels)
    smoother = Smoother(frequencies, raw, influences, is_phase=False, trust=levels.trust, places=count_places(refined))
    terms = _with_one_sided_room(smoother.terms(errors), refined)
    if refined.aperture.is_free:
        terms[0] = with_nuisance(terms[0], NEARNESS, levels.covariance, np.ones(len(frequencies)))
    else:
        terms[0] = with_nuisance(terms[0], TILT, _levels_of_tilt(refined, tilt, wavenumbers), np.ones(len(frequencies)))
    missed = smoother.smoothing_variance()
    return resolve_terms(terms, levels.leverages, correlation=PLACE_CORRELATION, missed=missed, shrink=shrink)


def resolved_phases(refined: Refined, tilt: Tilt, wavenumbers: Array, shadow: float, shrink: bool) -> Resolved:
    """The smoothed phases and their sigma."""
    fit = refined.fit
    smoother = Smoother(
        refined.scenes.frequencies, fit.raw.imag, fit.influences.imag, is_phase=True, places=count_places(refined)
    )
    terms, free = smoother.terms({}), np.eye(len(refined.fixed)) - refined.fixed @ refined.fixed.T
    terms[0] = with_nuisance(terms[0], POSITIONS, free @ refined.positions.covariance @ free, wavenumbers)
    terms[0] = with_nuisance(terms[0], NEARNESS, free @ refined.nearness_covariance @ free, wavenumbers)
    terms = _with_one_sided_room(_with_wander(terms, smoother, refined.aperture), refined)
    if shadow:
        of_body = (shadow_on_phases(fit, shadow) / wavenumbers.mean()) ** 2 * free
        terms[0] = with_nuisance(terms[0], BODY, of_body, wavenumbers)
    terms[0] = with_tilt_held(terms[0], tilt, wavenumbers)
    leverages, missed = (
        np.bincount(fit.groups, fit.leverages) + TINIEST,
        smoother.smoothing_variance() + fit.last_step**2,
    )
    found = resolve_terms(terms, leverages, correlation=PLACE_CORRELATION, missed=missed, shrink=shrink)
    return with_shown_sigma(found, tilt, wavenumbers)


def _levels_of_tilt(refined: Refined, tilt: Tilt, wavenumbers: Array) -> Array:
    """The levels' covariance from the tilt's. It moves the sources, and the levels follow their direction."""
    fit, wavenumbers = refined.fit, wavenumbers[:: len(wavenumbers) // 4 + 1]
    steering = refined.aperture.steering_over(fit.places, wavenumbers)
    slopes = (refined.aperture.derivatives(fit.places, wavenumbers, near=False) * steering.conj()[:, :, None]).real
    slopes = np.einsum("s,fspm->pm", fit.weights, slopes) / np.einsum("s,fsm->m", fit.weights, power(steering))
    slopes -= slopes.mean(axis=1, keepdims=True)
    return slopes.T @ tilt.covariance[:-1, :-1] @ slopes


def _with_wander(terms: list[Term], smoother: Smoother, aperture: Aperture) -> list[Term]:
    """A table top, or a second talker, moves a source with the frequency, alike at all places.

    That is a tilt which no delay gives. Sensors err no more along a tilt than in other patterns, and hardly at all in
    the finer shapes, so both show its size.
    """
    tilts = free_shapes(aperture, near=False)
    found, spare = [terms[0]], len(tilts) - tilts.shape[1]
    for term in terms[1:]:
        along = np.sum((term.values @ tilts) ** 2)
        excess = along / aperture.dimensions - (np.sum(term.values**2) - along) / max(spare, 1)
        covariance = max(excess, smoother.detail_along(tilts)) * tilts @ tilts.T
        found.append(replace(term, nuisances={**term.nuisances, ROOM: covariance * np.outer(*[term.values != 0] * 2)}))
    return found


def _with_one_sided_room(terms: list[Term], refined: Refined) -> list[Term]:
    """With too few places to compare, all that is smooth across the array may be the room's or the source's.

    It can be no more than the array's width, beside the source's distance, allows.
    """
    unseen = np.clip((_COMPARABLE - count_places(refined)) / (_COMPARABLE - 1), 0, 1)
    if not unseen:
        return terms
    aperture, fit = refined.aperture, refined.fit
    width = np.sqrt(aperture.squares.mean())
    modes = np.linalg.eigh(np.exp(-((aperture.distances / width) ** 2)))[1]
    modes = modes[:, -max(aperture.dimensions + 1, len(modes) // _SENSORS_PER_MODE) :]
    most = _OF_SPREADING * width * max(np.average(fit.places[:, -1], weights=fit.leverages + TINY), USUAL_NEARNESS)
    found = []
    for term in terms:
        size = min(rms(term.values @ modes), most / rms(term.shape) * np.sqrt(len(modes) / modes.shape[1]))
        found.append(replace(term, nuisances={**term.nuisances, FEW_PLACES: unseen * size**2 * modes @ modes.T}))
    return found


def with_tilt_held(term: Term, tilt: Tilt, wavenumbers: Array) -> Term:
    """The delays' term, whose tilt and curvature are already the likeliest."""
    covariance = (wavenumbers[-1] / term.shape[-1]) ** 2 * tilt.path_covariance
    return replace(term, fixed=scipy.linalg.orth(tilt.shifts.turns), fixed_covariance=covariance)


def with_shown_sigma(phase: Resolved, tilt: Tilt, wavenumbers: Array) -> Resolved:
    """With the uncertainty of as much of the tilt and the curvature as the table claims to correct."""
    shown = np.outer(tilt.shown_sigma, wavenumbers)
    return replace(
        phase,
        sigma=np.hypot(phase.sigma, shown),
        measurement_sigma=float(np.hypot(phase.measurement_sigma, rms(shown))),
    )


def with_nuisance(term: Term, name: str, covariance: Array, shape: Array) -> Term:
    """`covariance` is that of a pattern which multiplies `shape`, to which the term's own is proportional."""
    return replace(term, nuisances={**term.nuisances, name: covariance * (shape[-1] / term.shape[-1]) ** 2})
