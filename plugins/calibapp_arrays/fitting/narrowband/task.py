"""Calibration at one frequency from start to finish."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
    DenseOperator,
    Estimate,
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
    unit,
)
from calibapp_arrays.fitting.groups import fair_shares
from calibapp_arrays.fitting.narrowband.evidence import count_layouts, layouts, misfit_faults, unseen_variance, weigh
from calibapp_arrays.fitting.narrowband.gauge import settle
from calibapp_arrays.fitting.narrowband.known import start_from_known
from calibapp_arrays.fitting.narrowband.retune import phase_jump
from calibapp_arrays.fitting.narrowband.search import best_fit
from calibapp_arrays.fitting.narrowband.snapshots import MOST_SOURCES, Scene
from calibapp_arrays.fitting.narrowband.sources import SourceFinder
from calibapp_arrays.fitting.narrowband.tilt import smallest_shift
from calibapp_arrays.fitting.narrowband.uncertainty import resolved_gains
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import bearings, path_of_shift, statements
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.maps import beam_maps

_MOST_ATOMS, _MOST_COLUMNS = 500, 48
_SBL_UP_TO = 64
_UNREFINED = "That was after evening out the sensors' mean powers. The refinement set only the tilt and the verdict."


class NarrowbandTask(Task):
    """One complex gain per sensor, from scenes with a few sources each."""

    def __init__(
        self,
        rig: Rig,
        scenes: list[Scene],
        frequency: float,
        notes: tuple[str, ...],
        takes: Sequence[str],
        most: int = MOST_SOURCES,
        shrinks: bool = True,
    ) -> None:
        """`takes` are the takes' names, and `most` is how many sources a scene may hold."""
        if unheard := set(rig.anchors) - {anchor for scene in scenes for anchor in scene.known}:
            first = min(unheard, key=lambda anchor: (anchor.take, anchor.start))
            if len(unheard) == len(rig.anchors) or first.take >= len(takes):
                cause = f"no source was heard in take {first.take + 1} at the time given"
                raise InputError(first.path, cause, "Check take, start and end, which count from 1.")
            notes += (f"{len(unheard)} of the known sources were not heard at the times given, and were not used.",)
        self._takes, self._most, self._shrinks = takes, most, shrinks
        self._rig, self._list, self._frequency = rig, scenes, frequency
        self._wavenumber = 2 * np.pi * frequency / rig.speed
        widest = max(scene.columns.shape[1] for scene in scenes)
        stacked = np.stack([np.pad(scene.columns, ((0, 0), (0, widest - scene.columns.shape[1]))) for scene in scenes])
        self._peak = float(np.abs(stacked).max())
        self._scenes = stacked / self._peak
        self._levels = np.sqrt(power(self._scenes).sum(axis=2).mean(axis=0))
        self.sensors, self.positions, self.notes = rig.sensors, rig.positions, notes
        self.faults = {
            int(index): "dead" for index in np.flatnonzero(self._levels <= 3e-3 * np.quantile(self._levels, 0.75))
        }

    def wiring(self, kept: Array) -> Wiring:
        return self._rig.wiring

    def typical_problems(self) -> tuple[Problem, ...]:
        return (self._problem(self._rig.aperture(np.arange(len(self.sensors)), self._wavenumber), self._scenes),)

    def preview(self) -> Preview:
        sizes = power(self._scenes).sum(axis=2).T * self._peak**2 + 1e-30
        return Preview(
            description=f"{len(self.sensors)} sensors at {self._frequency:g} Hz, {len(self._list)} scene(s)",
            levels_db=10 * np.log10(sizes.mean(axis=1)),
            x=np.arange(1.0, len(self._list) + 1),
            x_label="Scene",
            image=10 * np.log10(sizes),
            y=np.arange(1.0, len(self.sensors) + 1),
            y_label="Sensor",
        )

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        rig, wavenumber, aperture = self._rig, self._wavenumber, self._rig.aperture(run.kept, self._wavenumber)
        heard = np.flatnonzero(self._scenes[:, run.kept].any(axis=(1, 2)))
        levels, scenes = self._levels[run.kept], self._scenes[heard][:, run.kept]
        problem = self._problem(aperture, scenes / levels[:, None])
        found = 1 / run.solve(problem, monitor.part(0, run.share(problem))).gains / levels
        monitor = monitor.part(run.share(problem), 1)
        groups, known = layouts(scenes), [self._list[index].known for index in heard]
        shares, finder = fair_shares(groups), SourceFinder(aperture, wavenumber, rig.field == "near", self._most)
        try_near = rig.field == "auto" and aperture.can_range and self._most > 1 and groups.max() > 1
        starts = unit(found) / levels, start_from_known(finder, scenes, known)
        blind, finder, start = best_fit(finder, scenes, shares, *starts, try_near, monitor.part(0, 0.85, "Refining"))
        gauge = settle(finder, scenes, shares, blind, known, rig.elevation, monitor.part(0.85, 0.9))
        fit, near, count = gauge.fit, finder.near, count_layouts(gauge.fit, groups)
        origin = np.zeros((1, aperture.dimensions + 1))
        towards = smallest_shift(aperture, wavenumber, found / fit.corrections, origin, near)
        own = found * np.exp(1j * wavenumber * path_of_shift(aperture, towards))
        method = (
            f"Refined from {start}: sources moved off the grid ({'near' if near else 'far'} field) "
            f"and gains refitted by least squares{', with the known sources held' * any(known)}."
        )
        corrections, method = (fit.corrections, method) if run.refine else (own, _UNREFINED)
        method += f" {refinement_added(own, fit.corrections)}"
        sensors, takes = (
            tuple(self.sensors[index] for index in run.kept),
            np.array([self._list[index].take for index in heard]),
        )
        jump = (
            phase_jump(finder, scenes, groups, takes, blind, (self._takes, sensors), monitor.part(0.9, 1))
            if run.assess
            else ()
        )
        evidence = weigh(gauge, scenes, count, finder.coordinates)
        evidence = replace(evidence, doubts=jump or evidence.doubts)
        shrink, apart = (
            run.refine and self._shrinks and not evidence.doubts,
            centred_logs(corrections / fit.corrections),
        )
        unseen = unseen_variance(count, 1 / np.sum([1 / (self._list[index].noise + 1e-12) for index in heard]))
        level, phase = resolved_gains(gauge, groups, corrections, apart, unseen, wavenumber * rig.tolerance, shrink)
        if shrink:
            corrections = np.exp(level.values + 1j * phase.values)[:, 0]
            method += " Corrections were shrunk by their uncertainty."

        shown = int(fit.leverages.argmax())
        columns, distance = scenes[shown].T, fit.sources.places[shown, 0, -1]
        maps = beam_maps(
            aperture, columns, np.tile(corrections, (len(columns), 1)), np.full(len(columns), wavenumber), distance
        )
        calibration = Calibration(
            sensors=sensors,
            corrections=corrections[:, None],
            frequencies=np.array([self._frequency]),
            comparisons=(maps,),
            findings=bearings(gauge.pinned)[0],
            ambiguities=statements(aperture, near, gauge.pinned),
            notes=gauge.notes,
            method=method,
            diagnostics={
                "field": "near" if near else "far",
                "speed": rig.speed,
                "scenes": len(scenes),
                "layouts": count,
                "sources_per_scene": float(fit.sources.active.sum(axis=1).mean()),
                "misfit": fit.misfit,
                "directions": np.pad(fit.sources.places[:, 0, :-1], ((0, 0), (0, 1)))[:, :2].round(3).tolist(),
            },
        )
        if not run.assess:
            return Estimate(calibration)
        faults = {} if jump or gauge.doubts else misfit_faults(fit, scenes)
        sigma_db, sigma_deg = DB_PER_NEPER * level.sigma, np.degrees(phase.sigma)
        evidence = replace(evidence, faults=faults, level=level, phase=phase)
        return Estimate(replace(calibration, sigma_db=sigma_db, sigma_deg=sigma_deg), evidence)

    def _problem(self, aperture: Aperture, scenes: Array) -> Problem:
        """Some of the scenes' columns against a grid of directions, cut down to the likeliest if it is large."""
        columns = scenes.swapaxes(1, 2).reshape(-1, scenes.shape[1])
        columns = columns[columns.any(axis=1)]
        columns = columns[np.unique(np.linspace(0, len(columns) - 1, _MOST_COLUMNS).round().astype(int))]
        size = aperture.grid_size(self._wavenumber, near=False)
        grid = aperture.grid(
            self._wavenumber, False, fineness=float(np.clip((300 / size) ** 0.5, min(1, (3e4 / size) ** 0.5), 2))
        )
        atoms = aperture.steering(grid, self._wavenumber)
        if len(grid) > _MOST_ATOMS:
            matches = power(atoms.conj() @ unit(columns).T)
            atoms = atoms[np.sort(np.argsort(-(matches / matches.max(axis=0)).max(axis=1))[:_MOST_ATOMS])]
        preferred = ("sbl", "a-cal") if scenes.shape[1] <= _SBL_UP_TO else ("a-cal",)
        return Problem(columns.T, DenseOperator(atoms.T), steering=True, preferred=preferred)
