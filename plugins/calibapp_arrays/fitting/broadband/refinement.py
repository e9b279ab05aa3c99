"""From the coarse fit to the final one: settles the field, the sensors' positions and the tilt."""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import TINIEST, Array, Check, Monitor, rms
from calibapp_arrays.fitting.broadband.arrivals import group_arrivals
from calibapp_arrays.fitting.broadband.coarse import CoarseFit
from calibapp_arrays.fitting.broadband.field import as_far_field
from calibapp_arrays.fitting.broadband.fine import FineFit, fine_fit, pinned
from calibapp_arrays.fitting.broadband.scenes import Scenes
from calibapp_arrays.fitting.groups import effective_count
from calibapp_arrays.fitting.known import Paths, match_known
from calibapp_arrays.fitting.positions.adjustment import Arrivals
from calibapp_arrays.fitting.positions.refining import refine_positions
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
from calibapp_arrays.physics.position_fit import PositionFit

# Where an array has too few sensors to range them, sources are put at 1 / this, in metres: between an arm's length
# and the far side of a room. Very large arrays take them at several times their radius.
USUAL_NEARNESS, _USUAL_RADII = 0.6, 5.0
_POSITION_ROUNDS = 5
_HELD = 1e-3  # of the tolerance: positions that cannot move
_MOST_MOVED = 160  # sensors; the cost of refining positions grows with the cube
_SPARE_PLACES = 1.5  # beyond one for each axis. One more goes to the delay, and only the rest test the fit
_LEAST_DELAY = 0.04  # radians at the top of the band, as healthy sensors differ
_SETTLED = 0.03  # radians at the top of the band; a smaller move of the positions is followed by the delays alone
_NEGLIGIBLE = 0.1  # of the median leverage; weaker scenes do not set the tilt


@dataclass(frozen=True, eq=False)
class Refined:
    """`fixed` spans the delays that cannot be known.

    `is_curved` says that wavefronts are, and `is_ranged` that each source's distance was fitted.
    `pinned` is what set the tilt, as in `statements`, and `tilt_covariance` is that of the paths which it gave.
    """

    aperture: Aperture
    scenes: Scenes
    fit: FineFit
    positions: PositionFit
    fixed: Array
    is_curved: bool
    is_ranged: bool
    tilt_covariance: Array | None = None
    pinned: str = ""
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()


def refine(
    rig: Rig,
    kept: Array,
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    start: CoarseFit,
    near: bool,
    monitor: Monitor,
) -> Refined:
    """`kept` are the rig's sensors that take part, and `near` says whether `start` ranged its sources."""
    given = rig.positions[kept]
    curved = near or (rig.field == "auto" and len(aperture.points) > aperture.dimensions + 1)
    if curved and not near:
        nearness = min(USUAL_NEARNESS, 1 / (_USUAL_RADII * aperture.radius))
        start = replace(start, places=np.column_stack([start.places[:, :-1], np.full(len(start.places), nearness)]))
    shapes = free_shapes(aperture, curved and _has_spare(aperture, near))
    fit = fine_fit(aperture, scenes, wavenumbers, near, shapes, start, monitor.part(0, 0.5))
    as_given = _as_given(given, aperture, fit, rig.tolerance)
    refined = Refined(aperture, scenes, fit, as_given, shapes, curved, near)
    refined = _placed(refined, rig, kept, wavenumbers, monitor.part(0.5, 0.8))
    # Only now, since wrong positions can make near sources look far.
    if near and rig.field == "auto" and (far := as_far_field(refined.aperture, scenes, wavenumbers, refined.fit)):
        shapes = free_shapes(refined.aperture, False)
        fit = fine_fit(refined.aperture, scenes, wavenumbers, False, shapes, far, monitor.part(0.8, 0.9))
        refined = replace(refined, fit=fit, fixed=shapes, is_curved=False, is_ranged=False)
        refined = _placed(refined, rig, kept, wavenumbers, monitor.part(0.9, 1))
    return _with_tilt(rig, refined, wavenumbers)


def _placed(refined: Refined, rig: Rig, kept: Array, wavenumbers: Array, monitor: Monitor) -> Refined:
    """With the positions refined, where that can be done."""
    if rig.placed:
        return replace(refined, positions=rig.placed.of_sensors(kept))
    places = effective_count(np.bincount(refined.fit.groups, refined.fit.leverages))
    is_determined = places >= refined.aperture.dimensions + _SPARE_PLACES
    if rig.tolerance and refined.aperture.is_free and len(kept) <= _MOST_MOVED and is_determined:
        return _with_positions(refined, rig.positions[kept], rig, wavenumbers, monitor)
    return refined


def _as_given(given: Array, aperture: Aperture, fit: FineFit, tolerance: float) -> PositionFit:
    """The given positions, with what an error spread evenly up to `tolerance` would add to the delays."""
    mean = np.average(fit.places[:, :-1], axis=0, weights=fit.leverages + TINIEST)
    covariance = tolerance**2 / 3 * mean @ mean * np.eye(len(given)) if tolerance else np.zeros((len(given),) * 2)
    return PositionFit(given, aperture.in_space(fit.places), np.zeros(len(given)), covariance, 0.0, tolerance)


def _with_positions(refined: Refined, given: Array, rig: Rig, wavenumbers: Array, monitor: Monitor) -> Refined:
    """Alternate between the positions and the gains, until the positions stay."""
    tolerance = rig.tolerance
    for index in range(_POSITION_ROUNDS):
        aperture, fit = refined.aperture, refined.fit
        places, advances, information = group_arrivals(aperture, wavenumbers, fit)
        nearness = np.full(len(places), np.median(places[:, -1]))
        spread = (1 + places[:, -1].std() if refined.is_ranged else USUAL_NEARNESS / 2) if refined.is_curved else 1e-3
        delays = rms(wavenumbers @ fit.logs.imag / (wavenumbers @ wavenumbers))
        arrivals = Arrivals(
            advances, information, nearness, spread, refined.fixed, max(delays, _LEAST_DELAY / wavenumbers[-1])
        )
        found = refine_positions(
            arrivals, given, refined.positions.positions, aperture.in_space(places), tolerance, rig.is_measured
        )

        moved = Aperture.of(found.positions, wavenumbers[-1], tolerance)
        shift = rms(moved.points @ moved.axes - aperture.points @ aperture.axes)
        is_last = index == _POSITION_ROUNDS - 1 or (
            wavenumbers[-1] * shift < _SETTLED and moved.dimensions == aperture.dimensions
        )
        shapes = (
            refined.fixed if is_last else free_shapes(moved, refined.is_curved and _has_spare(moved, refined.is_ranged))
        )
        moves = found.delays
        if is_last:  # the fit weighs the scenes better, so only what the move itself does to the delays is taken
            present = aperture.centre + aperture.points @ aperture.axes
            held = refine_positions(arrivals, present, present, aperture.in_space(places), _HELD * tolerance, True)
            moves = moves - held.delays
        logs, raw = (
            pinned(values - 1j * np.outer(wavenumbers, moves), shapes, wavenumbers) for values in (fit.logs, fit.raw)
        )
        fit = replace(fit, logs=logs, raw=raw)
        if is_last:
            break
        fit = replace(fit, places=_followed(aperture, moved, fit.places))
        share = monitor.share(index, _POSITION_ROUNDS)
        fit = fine_fit(moved, refined.scenes, wavenumbers, refined.is_ranged, shapes, fit, share)
        refined = replace(refined, aperture=moved, fit=fit, positions=found, fixed=shapes)
    return replace(refined, fit=fit, positions=found)


def _followed(old: Aperture, new: Aperture, places: Array) -> Array:
    """The places at which the `new` aperture has most nearly the paths that the `old` one had."""
    directions = np.linalg.lstsq(new.points, old.points @ places[:, :-1].T)[0].T
    return np.column_stack([directions, places[:, -1]])


def _has_spare(aperture: Aperture, near: bool) -> bool:
    """Whether any phase is left to find once the curvature is given up too."""
    return near or len(aperture.points) > aperture.dimensions + 2


def _with_tilt(rig: Rig, refined: Refined, wavenumbers: Array) -> Refined:
    """With the tilt that known sources, or directions all round a 3-D array, show."""
    aperture, scenes, fit = refined.aperture, refined.scenes, refined.fit
    good = fit.leverages > _NEGLIGIBLE * np.median(fit.leverages)
    if rig.anchors:
        during = [
            (scenes.takes == one.take) & (scenes.times >= one.start) & (scenes.times <= one.end) for one in rig.anchors
        ]
        paths = Paths(fit.places, fit.leverages + TINIEST, fit.direction_errors, np.array(during) & good)
        known = match_known(rig.anchors, paths, aperture, None, np.radians(rig.source_tolerance))
        shift = known.shift * np.append(np.ones(aperture.dimensions), refined.is_ranged)
        kind = known.pinned if refined.is_ranged else "direction"
        refined = replace(
            refined,
            pinned=kind,
            tilt_covariance=path_covariance(aperture, known.covariance),
            notes=known.notes,
            checks=known.checks,
        )
    else:
        leaders = [np.argmax(fit.leverages * (fit.groups == group)) for group in np.unique(fit.groups[good])]
        found = None if rig.elevation is None else tilt_from_elevation(aperture, fit.places[leaders], rig.elevation)
        kind, refined = (
            "elevation" if found else "sphere",
            replace(refined, notes=(NO_CIRCLE,) * (rig.elevation is not None and not found)),
        )
        if (found := found or tilt_from_sphere(aperture, fit.places[leaders])) is None:
            return refined
        shift, covariance = found
        refined = replace(refined, pinned=kind, tilt_covariance=path_covariance(aperture, covariance))
    turn = 1j * np.outer(wavenumbers, path_of_shift(aperture, shift))
    return replace(refined, fit=replace(fit, logs=fit.logs + turn, raw=fit.raw + turn, places=fit.places + shift))
