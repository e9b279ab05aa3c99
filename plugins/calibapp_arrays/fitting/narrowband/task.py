"""Calibration at one frequency from start to finish."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    ROUNDING,
    TINY,
    Array,
    Calibration,
    Estimate,
    Fault,
    InputError,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Wiring,
    centred_logs,
    power,
    refinement_added,
)
from calibapp_arrays.fitting.groups import balanced_weights
from calibapp_arrays.fitting.narrowband.searching.held_out import share_to_keep
from calibapp_arrays.fitting.narrowband.searching.posing import sparse_problem
from calibapp_arrays.fitting.narrowband.searching.search import best_fit, direct_fit
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.searching.tilt import smallest_shift
from calibapp_arrays.fitting.narrowband.snapshots import Scene
from calibapp_arrays.fitting.narrowband.weighing.evidence import count_layouts, layouts, unseen_variance, weigh
from calibapp_arrays.fitting.narrowband.weighing.faults import misfit_faults
from calibapp_arrays.fitting.narrowband.weighing.gauge import Gauge, settle
from calibapp_arrays.fitting.narrowband.weighing.stretches import stretches
from calibapp_arrays.fitting.narrowband.weighing.uncertainty import resolved_gains
from calibapp_arrays.loading.rig import FASTEST_SOUND, Rig
from calibapp_arrays.physics.ambiguity import bearings, path_of_shift, statements, unknowable
from calibapp_arrays.physics.maps import beam_maps

_UNUSED = 1e-3  # of the strongest atom's power
_CROWDED = 0.25  # sources for each sensor, half of what any sparse fit can resolve
_MOSTLY = 0.7  # of the scenes
_UNREFINED = "That was after evening out the sensors' mean powers. The refinement set only the tilt and the verdict."
_DEAD = 3e-3  # of the usual sensor's level, 50 dB down


@dataclass(frozen=True, eq=False)
class _Fitted:
    """`scenes` are those `heard` by the kept sensors, and `groups` their layouts.

    `start` are the backend's corrections at the gauge's tilt, with the sensors' mean powers evened out. `own` is its
    own table: the same, but with no levels if it finds none. `kept` is the share of the refinement that helps.
    """

    heard: Array
    scenes: Array
    groups: Array
    finder: SourceFinder
    gauge: Gauge
    start: Array
    own: Array
    kept: float
    method: str


class NarrowbandTask(Task):
    """One complex gain per sensor, from scenes with a few sources each."""

    def __init__(
        self,
        rig: Rig,
        scenes: list[Scene],
        frequency: float,
        notes: tuple[str, ...],
        takes: Sequence[str],
        is_radar: bool = False,
    ) -> None:
        """`takes` are the takes' names. A radar's echo is one source, and its channels are too unlike to be shrunk."""
        if late := [anchor for anchor in rig.anchors if anchor.take >= len(takes)]:
            cause = f"no source was heard in take {late[0].take + 1} at the time given"
            raise InputError(late[0].path, cause, "Check take, start and end, which count from 1.")
        self._takes, self._is_radar, self._most = takes, is_radar, 1 if is_radar else None
        self._rig, self._list, self._frequency = rig, scenes, frequency
        self._wavenumber = 2 * np.pi * frequency / rig.speed
        widest = max(scene.columns.shape[1] for scene in scenes)
        stacked = np.stack([np.pad(scene.columns, ((0, 0), (0, widest - scene.columns.shape[1]))) for scene in scenes])
        self._peak = float(np.abs(stacked).max())
        self._scenes = stacked / self._peak
        self._levels = np.sqrt(power(self._scenes).sum(axis=2).mean(axis=0))
        self.sensors, self.positions, self.notes = rig.sensors, rig.positions, notes
        self.faults = {
            int(index): "dead" for index in np.flatnonzero(self._levels <= _DEAD * np.quantile(self._levels, 0.75))
        }

    def wiring(self, kept: Array) -> Wiring:
        return self._rig.wiring

    def typical_problems(self) -> tuple[Problem, ...]:
        aperture = self._rig.aperture(np.arange(len(self.sensors)), self._wavenumber)
        return (sparse_problem(aperture, self._wavenumber, self._scenes, self._rig.field == "near"),)

    def preview(self) -> Preview:
        sizes = power(self._scenes).sum(axis=2).T * self._peak**2 + TINY
        return Preview(
            description=f"{len(self.sensors)} sensors at {self._frequency:g} Hz, {len(self._list)} scene(s)",
            levels_db=10 * np.log10(sizes.mean(axis=1)),
            x=np.arange(1.0, len(self._list) + 1),
            x_label="Scene",
            image=10 * np.log10(sizes),
            y=np.arange(1.0, len(self.sensors) + 1),
            y_label="Sensor",
        )

    def is_crowded(self, run: Run, monitor: Monitor) -> bool:
        """Whether the backend takes many atoms to explain a scene."""
        scenes, aperture = self._scenes[:, run.kept], self._rig.aperture(run.kept, self._wavenumber)
        problem = sparse_problem(aperture, self._wavenumber, scenes / (self._levels[run.kept, None] + TINY), False)
        signals = power(run.solve(problem, monitor).signals)
        return bool(np.median(np.sum(signals > _UNUSED * signals.max(axis=0), axis=0)) > _CROWDED * len(run.kept))

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        fitted = self._fit(run, monitor.part(0, 0.95))
        gauge, fit, count = fitted.gauge, fitted.gauge.fit, count_layouts(fitted.gauge.fit, fitted.groups)
        blend = fit.corrections * np.exp((1 - fitted.kept) * centred_logs(fitted.start / fit.corrections))
        corrections, method = (blend, fitted.method) if run.refine else (fitted.own, _UNREFINED)
        method += f" {refinement_added(fitted.own, fit.corrections)}"
        heard = [self._list[index] for index in fitted.heard]
        evidence = weigh(fitted.finder, gauge, fitted.scenes, np.array([scene.length for scene in heard]), count)
        is_sound = all(check.passed for check in evidence.checks)
        shrink = run.refine and is_sound and not self._is_radar
        noise = 1 / np.sum([1 / (scene.noise + ROUNDING) for scene in heard])
        apart, reach = centred_logs(corrections / fit.corrections), self._wavenumber * self._rig.tolerance
        unseen = unseen_variance(fit, count, noise)
        level, phase = resolved_gains(gauge, fitted.groups, corrections, apart, unseen, reach, shrink)
        if shrink:
            corrections = np.exp(level.values + 1j * phase.values)[:, 0]
            method += " Corrections were shrunk by their uncertainty."
        calibration = self._described(fitted, run.kept, corrections, method, count)
        own = None
        if run.refine:
            own = replace(calibration, corrections=fitted.own[:, None], comparisons=(), method=_UNREFINED)
        if not run.assess:
            return Estimate(calibration, unrefined=own)
        faults: dict[int, Fault] = {}
        if all(check.passed for check in gauge.checks):
            faults = misfit_faults(fitted.finder, fit, fitted.scenes, fitted.groups, monitor.part(0.95, 0.97))
        sigma_db, sigma_deg = DB_PER_NEPER * level.sigma, np.degrees(phase.sigma)
        noun = "frame" if self._is_radar else "snapshot"
        each = stretches(
            fitted.finder, fit, fitted.scenes, heard, fitted.groups, self._takes, noun, monitor.part(0.97, 1)
        )
        evidence = replace(evidence, faults=faults, level=level, phase=phase, stretches=each)
        return Estimate(replace(calibration, sigma_db=sigma_db, sigma_deg=sigma_deg), evidence, unrefined=own)

    def _fit(self, run: Run, monitor: Monitor) -> _Fitted:
        """Ask the backend, refine from the best of several starts, and settle the tilt."""
        rig, wavenumber, aperture = self._rig, self._wavenumber, self._rig.aperture(run.kept, self._wavenumber)
        is_used = run.uses(*np.array([(scene.take, scene.first + 1) for scene in self._list]).T)
        heard = np.flatnonzero(self._scenes[:, run.kept].any(axis=(1, 2)) & is_used)
        scenes, known = self._scenes[heard][:, run.kept], [self._list[index].known for index in heard]
        levels = np.sqrt(power(scenes).sum(axis=2).mean(axis=0)) + TINY
        if run.left_out:
            rig = replace(rig, anchors=tuple(one for one in rig.anchors if any(one in own for own in known)))

        def posed(used: Array) -> Problem:
            return sparse_problem(aperture, wavenumber, scenes[used] / levels[:, None], rig.field == "near")

        def solved(used: Array) -> Array:
            return 1 / run.solve(posed(used), monitor.part(0.95 - solving / 2, 0.95, "Checking")).gains / levels

        problem = posed(np.ones(len(scenes), bool))
        solving = run.share(problem)
        evened = 1 / run.solve(problem, monitor.part(0, solving / 2)).gains
        found = evened / levels
        groups = layouts(scenes)
        weights, finder = balanced_weights(groups), SourceFinder(aperture, wavenumber, rig.field == "near", self._most)
        try_near = rig.field == "auto" and aperture.can_range and finder.most > 1 and groups.max() > 1
        # A transmitter that is listed by its direction alone is far off, and coupling bends a wavefront too.
        try_near &= all(anchor.is_position for anchor in rig.anchors) or rig.speed < FASTEST_SOUND
        share, direct = monitor.part(solving / 2, 0.95 - solving / 2, "Refining"), None
        is_single = [self._list[index].length > 1 and self._list[index].columns.shape[1] == 1 for index in heard]
        if finder.most > 1 and not try_near and np.mean(is_single) > _MOSTLY:
            direct = direct_fit(finder, scenes, weights, found, share)
        if direct:
            blind, start = direct
        else:
            blind, finder, start = best_fit(finder, scenes, weights, found, try_near, share)
        kept = 1.0
        # The backend knows nothing of listed sources, of echoes or of a body, and no misfit shows what those settle.
        if run.refine and not (direct or any(known) or self._is_radar) and aperture.is_free:
            kept = share_to_keep(finder, scenes, groups, blind, found, solved)
        gauge = settle(finder, scenes, weights, blind, known, rig, monitor.part(0.95, 1))
        origin = np.zeros((1, aperture.dimensions + 1))
        towards = smallest_shift(aperture, wavenumber, found / gauge.fit.corrections, origin, finder.near)
        turned = found * np.exp(1j * wavenumber * path_of_shift(aperture, towards))
        # A backend that takes the amplitudes as equal has no levels of its own, and gets none from the evening out.
        own = turned * levels if np.ptp(np.abs(evened)) < ROUNDING * np.abs(evened).max() else turned
        method = (
            f"Refined from {start}: sources moved off the grid ({'near' if finder.near else 'far'} field) "
            f"and gains refitted by least squares{', with the known sources held' if any(known) else ''}."
        )
        if kept < 1:
            method += f" Of that change {kept:.0%} was kept; more did not help on scenes left out of the fit."
        return _Fitted(heard, scenes, groups, finder, gauge, turned, own, kept, method)

    def _described(self, fitted: _Fitted, kept: Array, corrections: Array, method: str, count: float) -> Calibration:
        """`count` is that of the layouts."""
        gauge, fit, aperture, near = fitted.gauge, fitted.gauge.fit, fitted.finder.aperture, fitted.finder.near
        shown = int(fit.leverages.argmax())
        columns, nearness = fitted.scenes[shown].T, fit.sources.places[shown, 0, -1]
        each, wavenumbers = np.tile(corrections, (len(columns), 1)), np.full(len(columns), self._wavenumber)
        return Calibration(
            sensors=tuple(self.sensors[index] for index in kept),
            corrections=corrections[:, None],
            frequencies=np.array([self._frequency]),
            comparisons=(beam_maps(aperture, columns, each, wavenumbers, nearness),),
            findings=bearings(gauge.pinned)[0],
            unknowable=unknowable(aperture, near, gauge.pinned, self._wavenumber),
            ambiguities=statements(aperture, near, gauge.pinned),
            notes=gauge.notes,
            method=method,
            diagnostics={
                "field": "near" if near else "far",
                "speed": self._rig.speed,
                "scenes": len(fitted.scenes),
                "layouts": count,
                "sources_per_scene": float(fit.sources.active.sum(axis=1).mean()),
                "misfit": fit.misfit,
                "refinement_kept": fitted.kept,
                "directions": np.pad(fit.sources.places[:, 0, :-1], ((0, 0), (0, 1)))[:, :2].round(3).tolist(),
            },
        )
