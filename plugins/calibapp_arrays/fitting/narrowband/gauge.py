"""Settles the tilt: from listed sources, an elevation or the sensors' response, or else by the smallest correction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import Array, Doubt, Monitor, power
from calibapp_arrays.fitting.narrowband.joint_fit import JointFit, joint_fit
from calibapp_arrays.fitting.narrowband.known import held_fit, pair_up
from calibapp_arrays.fitting.narrowband.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.tilt import smallest_shift
from calibapp_arrays.loading.anchors import Anchor
from calibapp_arrays.physics.ambiguity import (
    NO_CIRCLE,
    free_shapes,
    path_of_shift,
    tilt_from_elevation,
    tilt_from_sphere,
)

_ALL_ROUND = "Record sources all round the array, or leave out the option elevation."
_FAINT = 0.05  # of a scene's strongest source
_PLAINLY_BETTER = 0.1  # in the log likelihood per entry


@dataclass(frozen=True, eq=False)
class Gauge:
    """`pinned` is what fixed the tilt, as in `statements`, and `fixed` spans the phases that a rule has set.

    `tilt` is the covariance of the phases from a tilt that was found outside the fit.
    """

    fit: JointFit
    fixed: Array
    pinned: str = ""
    tilt: Array | None = None
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()


def settle(
    finder: SourceFinder,
    scenes: Array,
    scene_weights: Array,
    fit: JointFit,
    known: Sequence[Sequence[Anchor]],
    elevation: float | None,
    monitor: Monitor,
) -> Gauge:
    """`known` are the listed sources of each scene."""
    aperture, wavenumber = finder.aperture, finder.wavenumber
    if any(known):
        pairing = pair_up(finder, fit, known)
        fit, fixed = held_fit(finder, scenes, scene_weights, fit, pairing, monitor)
        pinned = "position" if any(anchor.is_position for *_, anchor in pairing.pairs) else "direction"
        return Gauge(fit, fixed, pinned, None, pairing.doubts, pairing.notes)
    fixed, constant = free_shapes(aperture, finder.near), np.full((scenes.shape[1], 1), scenes.shape[1] ** -0.5)
    if not aperture.is_free:  # a tilt is then not quite a move of the sources
        freed = joint_fit(finder, scenes, scene_weights, fit.corrections, monitor, rounds=30, shapes=constant)
        return Gauge(freed, constant, "response") if freed.cost < fit.cost - _PLAINLY_BETTER else Gauge(fit, fixed)
    strengths = power(fit.sources.amplitudes).sum(axis=2)
    places = fit.sources.places[fit.sources.active & (strengths >= _FAINT * strengths.max(axis=1, keepdims=True))]
    shift = smallest_shift(aperture, wavenumber, fit.corrections, places, finder.near)
    found = None if elevation is None else tilt_from_elevation(aperture, places + shift, elevation)
    # A line on the ground cannot show a circle. An array that could, and does not, contradicts the user or the fit.
    missed = (NO_CIRCLE,) * (elevation is not None and not found)
    doubts = tuple(Doubt(reason, _ALL_ROUND) for reason in missed if aperture.dimensions > 1)
    gauge = Gauge(fit, fixed, doubts=doubts, notes=() if doubts else missed)
    if tilt := found or tilt_from_sphere(aperture, places + shift):
        shift = shift + tilt[0]
        gauge = replace(gauge, fixed=constant, pinned="elevation" if found else "sphere", tilt=wavenumber**2 * tilt[1])
    corrections = fit.corrections * np.exp(1j * wavenumber * path_of_shift(aperture, shift))
    return replace(
        gauge,
        fit=replace(fit, corrections=corrections, sources=replace(fit.sources, places=fit.sources.places + shift)),
    )
