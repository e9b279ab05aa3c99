"""From the coarse fit to the final one: settles the field, the sensors' positions and the tilt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import TINIEST, Array, Check, Monitor, rms
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.refining.arrivals import group_arrivals
from calibapp_arrays.fitting.broadband.refining.field import as_far_field
from calibapp_arrays.fitting.broadband.refining.fine import FineFit, fine_fit
from calibapp_arrays.fitting.broadband.refining.tilting import (
    delays_of,
    elevation_clue,
    known_clue,
    sound_clues,
    turned,
)
from calibapp_arrays.fitting.broadband.starting.coarse import CoarseFit
from calibapp_arrays.fitting.groups import effective_count
from calibapp_arrays.fitting.positions.adjustment import Arrivals
from calibapp_arrays.fitting.positions.refining import refine_positions
from calibapp_arrays.fitting.tilt.clues import NEARNESS_SPREAD, USUAL_NEARNESS, Clue, Shifts
from calibapp_arrays.fitting.tilt.combination import Tilt, combine
from calibapp_arrays.fitting.tilt.late_sound import LateSound
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import NO_CIRCLE, free_shapes
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.position_fit import PositionFit

_USUAL_RADII = 5.0  # a very large array that cannot range its sources takes them at so many times its radius
_TILT_ROUNDS = 3
_MISFITTING = 0.08  # radians RMS at the top of the band: a turn that changes the fit, as it is not quite a shift
_POSITION_ROUNDS = 5
_HELD = 1e-3  # of the tolerance: positions that cannot move
_MOST_MOVED = 160  # sensors; the cost of refining positions grows with the cube
_SPARE_PLACES = 1.5  # beyond one for each axis. One more goes to the delay, and only the rest test the fit
_LEAST_DELAY = 0.04  # radians at the top of the band, as healthy sensors differ
_SETTLED = 0.03  # radians at the top of the band; a smaller move of the positions is followed by the delays alone


@dataclass(frozen=True, eq=False)
class Refined:
    """`is_curved` says that wavefronts are, and `is_ranged` that each source's distance was fitted."""

    aperture: Aperture
    scenes: Scenes
    fit: FineFit
    positions: PositionFit
    is_curved: bool
    is_ranged: bool

    @property
    def fixed(self) -> Array:
        """Spans the delays that the fit cannot see, and so holds."""
        return free_shapes(self.aperture, self.is_ranged)

    @property
    def shifts(self) -> Shifts:
        return Shifts(self.aperture, self.is_ranged)

    @property
    def nearness_covariance(self) -> Array:
        """What a distance that was only guessed adds to the delays' covariance."""
        bulge = (self.aperture.squares - self.aperture.squares.mean()) / 2
        spread = NEARNESS_SPREAD if self.is_curved and not self.is_ranged else 0.0
        return spread**2 * np.outer(bulge, bulge)

    def tilt(self, clues: Sequence[Clue], wavenumbers: Array, is_ordinary: bool = False) -> Tilt:
        delays, scatter = delays_of(self.fit.logs, self.fit.influences, wavenumbers)
        covariance = scatter + self.positions.covariance + self.nearness_covariance
        return combine(clues, self.shifts, delays, covariance, rms(wavenumbers), is_ordinary)


@dataclass(frozen=True, eq=False)
class Tilted:
    """`notes` and `checks` are on the sources that the user described."""

    refined: Refined
    tilt: Tilt
    notes: tuple[str, ...]
    checks: tuple[Check, ...]


def refined_fit(
    rig: Rig,
    kept: Array,
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    start: CoarseFit,
    near: bool,
    late: Sequence[LateSound],
    monitor: Monitor,
) -> Refined:
    """`kept` are the rig's sensors that take part, and `near` says whether `start` ranged its sources.

    The tilt is left near the likeliest, which is all that the fit needs. `with_tilt` settles it.
    """
    given, curved = rig.positions[kept], near or rig.field == "auto"
    if curved and not near:
        nearness = min(USUAL_NEARNESS, 1 / (_USUAL_RADII * aperture.radius))
        start = replace(start, places=np.column_stack([start.places[:, :-1], np.full(len(start.places), nearness)]))
    fit = fine_fit(aperture, scenes, wavenumbers, near, free_shapes(aperture, near), start, monitor.part(0, 0.3))
    refined = Refined(aperture, scenes, fit, _as_given(given, aperture, fit, rig.tolerance), curved, near)
    refined = _fitted_at_its_tilt(refined, wavenumbers, late, monitor.part(0.3, 0.5))
    refined = _placed(refined, rig, kept, wavenumbers, monitor.part(0.5, 0.8))
    # Only now, since wrong positions can make near sources look far.
    if near and rig.field == "auto" and (far := as_far_field(refined.aperture, scenes, wavenumbers, refined.fit)):
        refined = replace(refined, is_curved=False, is_ranged=False)
        fit = fine_fit(refined.aperture, scenes, wavenumbers, False, refined.fixed, far, monitor.part(0.8, 0.9))
        refined = _placed(replace(refined, fit=fit), rig, kept, wavenumbers, monitor.part(0.9, 1))
    return refined


def with_tilt(rig: Rig, refined: Refined, wavenumbers: Array, late: Sequence[LateSound]) -> Tilted:
    """With the tilt and the curvature that all clues together show, the user's among them."""
    aperture, fit = refined.aperture, refined.fit
    clues = sound_clues(refined.shifts, fit, wavenumbers, late)
    notes: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    if rig.anchors:
        clue, known = known_clue(rig, aperture, refined.scenes, fit, refined.is_ranged)
        clues, notes, checks = [*clues, clue], known.notes, known.checks
    elif rig.elevation is not None:
        if circle := elevation_clue(rig.elevation, aperture, fit):
            clues.append(circle)
        else:
            notes = (NO_CIRCLE,)
    tilt = refined.tilt(clues, wavenumbers)
    moved = turned(fit, tilt, refined.scenes, wavenumbers)
    if not aperture.is_free:  # the levels have shown where the sources are, however little of the tilt is kept
        moved = replace(moved, places=fit.places)
    return Tilted(replace(refined, fit=moved), tilt, notes, checks)


def _fitted_at_its_tilt(refined: Refined, wavenumbers: Array, late: Sequence[LateSound], monitor: Monitor) -> Refined:
    """Where a turn is more than a shift of the sources, a wrong one would go into the levels and the positions."""
    aperture, scenes, is_ranged = refined.aperture, refined.scenes, refined.is_ranged
    is_only_a_shift = aperture.is_free and aperture.dimensions < 3
    if is_only_a_shift and not refined.shifts.is_open[-1]:
        return refined
    for index in range(_TILT_ROUNDS):
        clues = sound_clues(refined.shifts, refined.fit, wavenumbers, late)
        tilt = refined.tilt(clues, wavenumbers, is_ordinary=not aperture.is_free)
        fit = turned(refined.fit, tilt, scenes, wavenumbers)
        turn = tilt.shifts.turns[:, -1] * tilt.shift[-1] if is_only_a_shift else tilt.turn
        if wavenumbers[-1] * rms(turn) < _MISFITTING:
            return replace(refined, fit=fit)
        fit = fine_fit(aperture, scenes, wavenumbers, is_ranged, refined.fixed, fit, monitor.share(index, _TILT_ROUNDS))
        refined = replace(refined, fit=fit)
    return refined


def _placed(refined: Refined, rig: Rig, kept: Array, wavenumbers: Array, monitor: Monitor) -> Refined:
    """With the positions refined, where that can be done."""
    if rig.placed:
        return replace(refined, positions=rig.placed.of_sensors(kept))
    places = effective_count(np.bincount(refined.fit.groups, refined.fit.leverages))
    axes = refined.aperture.dimensions
    is_determined = places >= axes + _SPARE_PLACES and len(kept) > axes + 1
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
        moves = found.delays
        if is_last:  # the fit weighs the scenes better, so only what the move itself does to the delays is taken
            present = aperture.centre + aperture.points @ aperture.axes
            held = refine_positions(arrivals, present, present, aperture.in_space(places), _HELD * tolerance, True)
            moves = moves - held.delays
        turn = 1j * np.outer(wavenumbers, moves - refined.fixed @ (refined.fixed.T @ moves))
        fit = replace(fit, logs=fit.logs - turn, raw=fit.raw - turn)
        if is_last:
            break
        fit = replace(fit, places=_followed(aperture, moved, fit.places))
        share = monitor.share(index, _POSITION_ROUNDS)
        fit = fine_fit(
            moved, refined.scenes, wavenumbers, refined.is_ranged, free_shapes(moved, refined.is_ranged), fit, share
        )
        refined = replace(refined, aperture=moved, fit=fit, positions=found)
    return replace(refined, fit=fit, positions=found)


def _followed(old: Aperture, new: Aperture, places: Array) -> Array:
    """The places at which the `new` aperture has most nearly the paths that the `old` one had."""
    directions = np.linalg.lstsq(new.points, old.points @ places[:, :-1].T)[0].T
    return np.column_stack([directions, places[:, -1]])
