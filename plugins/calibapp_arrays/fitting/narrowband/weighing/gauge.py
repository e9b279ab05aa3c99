"""Settles the tilt: from listed sources, an elevation or the sensors' response, or else by the smallest correction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import TINIEST, Array, Check, Monitor, at_least, power, rms
from calibapp_arrays.fitting.known import Known, Paths, match_known
from calibapp_arrays.fitting.narrowband.searching.joint_fit import JointFit, joint_fit
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.searching.tilt import smallest_shift
from calibapp_arrays.loading.anchors import Anchor
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import (
    NO_CIRCLE,
    free_shapes,
    path_covariance,
    path_of_shift,
    tilt_from_elevation,
    tilt_from_sphere,
)
from calibapp_arrays.physics.aperture import Aperture

_ALL_ROUND = "Record sources all round the array, or leave out the option elevation."
FAINT = 0.2  # of a scene's strongest source, and of the better scenes' leverage
_SAME_TILT = 5.0  # sigmas, between the listed sources and the circle
_ECHO_LEFT = 0.3  # of an echo's power still bends the direct path once both are fitted
_PLAINLY_BETTER = 0.1  # in the log likelihood per entry


@dataclass(frozen=True, eq=False)
class Gauge:
    """`pinned` is what fixed the tilt, as in `statements`, and `fixed` spans the phases that a rule has set.

    `tilt` is the covariance of the phases from the error in what fixed it.
    """

    fit: JointFit
    fixed: Array
    pinned: str = ""
    tilt: Array | None = None
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()


def settle(
    finder: SourceFinder,
    scenes: Array,
    scene_weights: Array,
    fit: JointFit,
    known: Sequence[Sequence[Anchor]],
    rig: Rig,
    monitor: Monitor,
) -> Gauge:
    """`known` are the listed sources of each scene."""
    aperture, wavenumber, elevation = finder.aperture, finder.wavenumber, rig.elevation
    if rig.anchors:
        paths, tolerance = _paths(finder, fit, known, rig.anchors), np.radians(rig.source_tolerance)
        matched = match_known(rig.anchors, paths, aperture, wavenumber, tolerance)
        fixed = free_shapes(aperture, finder.near, matched.pinned)
        fit = _held_fit(finder, scenes, scene_weights, fit, matched, fixed, monitor)
        shift, covariance = _with_circle(aperture, fit, matched, elevation)
        errors = wavenumber**2 * path_covariance(aperture, covariance)
        return Gauge(_shifted(finder, fit, shift), fixed, matched.pinned, errors, matched.checks, matched.notes)
    fixed, constant = free_shapes(aperture, finder.near), np.full((scenes.shape[1], 1), scenes.shape[1] ** -0.5)
    if not aperture.is_free:  # a tilt is then not quite a move of the sources
        freed = joint_fit(finder, scenes, scene_weights, fit.corrections, monitor, rounds=30, shapes=constant)
        return Gauge(freed, constant, "response") if freed.cost < fit.cost - _PLAINLY_BETTER else Gauge(fit, fixed)
    places = _clear_places(fit)
    shift = smallest_shift(aperture, wavenumber, fit.corrections, places, finder.near)
    found = None if elevation is None else tilt_from_elevation(aperture, places + shift, elevation)
    # A line on the ground cannot show a circle. An array that could, and does not, contradicts the user or the fit.
    gauge = Gauge(fit, fixed)
    if elevation is not None and aperture.dimensions > 1:
        finding = "The sources lie on one circle at the given elevation." if found else NO_CIRCLE
        gauge = replace(gauge, checks=(at_least("elevation", found is not None, 1, finding, "", _ALL_ROUND),))
    elif elevation is not None and not found:
        gauge = replace(gauge, notes=(NO_CIRCLE,))
    if tilt := found or tilt_from_sphere(aperture, places + shift):
        shift = shift + tilt[0]
        gauge = replace(
            gauge,
            fixed=constant,
            pinned="elevation" if found else "sphere",
            tilt=wavenumber**2 * path_covariance(aperture, tilt[1]),
        )
    return replace(gauge, fit=_shifted(finder, fit, shift))


def _shifted(finder: SourceFinder, fit: JointFit, shift: Array) -> JointFit:
    corrections = fit.corrections * np.exp(1j * finder.wavenumber * path_of_shift(finder.aperture, shift))
    return replace(fit, corrections=corrections, sources=replace(fit.sources, places=fit.sources.places + shift))


def _clear_places(fit: JointFit) -> Array:
    """Without echoes and the scenes that are mostly noise."""
    strengths = fit.sources.strengths
    is_clear = (strengths >= FAINT * strengths.max(axis=1, keepdims=True)) & (
        fit.leverages >= FAINT * np.quantile(fit.leverages, 0.9)
    )[:, None]
    return fit.sources.places[is_clear]


def _with_circle(aperture: Aperture, fit: JointFit, known: Known, elevation: float | None) -> tuple[Array, Array]:
    """A further shift and its covariance, if the sources lie on a circle at the listed ones' elevation.

    A few listed sources bring their own echoes into the tilt. The circle's centre is a mean over all sources.
    """
    shift, covariance, axes = np.zeros(aperture.dimensions + 1), known.covariance.copy(), aperture.dimensions
    if elevation is None:
        x, y, z = np.transpose([anchor.direction(aperture) for anchor, _ in known.matches])
        elevation = np.degrees(np.median(np.arctan2(z, np.hypot(x, y))))
    if not aperture.is_free or (circle := tilt_from_elevation(aperture, _clear_places(fit), elevation)) is None:
        return shift, covariance
    moved, listed = circle[0][:-1], covariance[:axes, :axes]
    precision = np.linalg.inv(listed + circle[1])
    if moved @ precision @ moved < _SAME_TILT**2:
        shift[:axes], covariance[:axes, :axes] = listed @ precision @ moved, listed - listed @ precision @ listed
    return shift, covariance


def _paths(finder: SourceFinder, fit: JointFit, known: Sequence[Sequence[Anchor]], anchors: Sequence[Anchor]) -> Paths:
    """One for each slot of each scene. What the fit leaves, and the echoes that it took for sources, bend them."""
    sources = fit.sources
    strengths = sources.strengths
    during = np.array([[anchor in own for own in known] for anchor in anchors])[..., None] & sources.active
    counts = np.maximum([len(own) for own in known], 1)[:, None]
    shares = np.sort(strengths, axis=1)[:, ::-1] / strengths.sum(axis=1, keepdims=True)
    echoes = np.sum(shares * (np.arange(shares.shape[1]) >= counts), axis=1)
    left = sources.misfits / (power(sources.fitted).sum(axis=(1, 2)) + TINIEST)
    misfit = np.average(left + _ECHO_LEFT * echoes, weights=fit.leverages + TINIEST)
    points = finder.wavenumber * finder.aperture.propagation.stretch * finder.aperture.points
    sigmas = np.full(
        strengths.size, np.sqrt(misfit / 2 / max(len(points) - 1 - finder.coordinates / 2, 1)) / rms(points)
    )
    return Paths(
        sources.places.reshape(strengths.size, -1), strengths.ravel(), sigmas, during.reshape(len(anchors), -1)
    )


def _held_fit(
    finder: SourceFinder,
    scenes: Array,
    scene_weights: Array,
    fit: JointFit,
    known: Known,
    fixed: Array,
    monitor: Monitor,
) -> JointFit:
    """The fit with the listed sources held where they are listed, which frees the tilt."""
    aperture, shift = finder.aperture, np.append(known.shift[:-1], 0.0)
    places, held = fit.sources.places + shift, np.zeros(fit.sources.places.shape, bool)
    for anchor, paths in known.matches:
        count, (rows, slots) = aperture.dimensions + anchor.is_position, np.divmod(paths, places.shape[1])
        rows, first = np.unique(rows, return_index=True)
        places[rows, slots[first], :count], held[rows, slots[first], :count] = anchor.place(aperture)[:count], True
    corrections = fit.corrections * np.exp(1j * finder.wavenumber * path_of_shift(aperture, shift))
    sources = finder.fit(corrections[:, None] * scenes, places, fit.sources.active, 0, held)
    return joint_fit(finder, scenes, scene_weights, corrections, monitor, sources, shapes=fixed)
