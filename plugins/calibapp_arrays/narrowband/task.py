"""Calibration at one frequency from start to finish."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
    DenseOperator,
    Estimate,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Wiring,
    centred_logs,
    power,
    unit,
)
from calibapp_arrays.ambiguity import free_shapes, path_of_shift, statements, tilt_from_sphere
from calibapp_arrays.anchors import pin_to_anchors
from calibapp_arrays.aperture import Aperture
from calibapp_arrays.maps import beam_maps
from calibapp_arrays.narrowband.evidence import layouts, misfit_faults, weigh
from calibapp_arrays.narrowband.joint_fit import JointFit
from calibapp_arrays.narrowband.search import best_fit
from calibapp_arrays.narrowband.snapshots import Scene
from calibapp_arrays.narrowband.tilt import smallest_shift
from calibapp_arrays.narrowband.uncertainty import resolved_gains
from calibapp_arrays.places import fair_shares
from calibapp_arrays.rig import Rig

_MOST_ATOMS, _MOST_COLUMNS = 500, 48
_SBL_UP_TO = 64


class NarrowbandTask(Task):
    """One complex gain per sensor, from scenes with a few sources each."""

    def __init__(self, rig: Rig, scenes: list[Scene], frequency: float, notes: tuple[str, ...]) -> None:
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
        wavenumber, aperture = self._wavenumber, self._rig.aperture(run.kept, self._wavenumber)
        heard = np.flatnonzero(self._scenes[:, run.kept].any(axis=(1, 2)))
        levels, scenes = self._levels[run.kept], self._scenes[heard][:, run.kept]
        found = 1 / run.solve(self._problem(aperture, scenes / levels[:, None]), monitor.part(0, 0.4)).gains / levels
        groups = layouts(scenes)
        fit, near, start = best_fit(
            aperture,
            wavenumber,
            scenes,
            fair_shares(groups),
            unit(found) / levels,
            self._rig.field,
            monitor.part(0.4, 0.98, "Refining"),
        )
        shift, pinned, notes = self._gauge(aperture, fit, heard, near)
        corrections = refined = fit.corrections * np.exp(1j * wavenumber * path_of_shift(aperture, shift))
        method = (
            f"Refined from {start}: sources moved off the grid ({'near' if near else 'far'} field) "
            "and gains refitted by least squares."
        )
        if not run.refine:
            towards = smallest_shift(
                aperture, wavenumber, found / refined, np.zeros((1, aperture.dimensions + 1)), near
            )
            corrections, method = found * np.exp(1j * wavenumber * path_of_shift(aperture, towards)), ""
        evidence = weigh(fit, scenes, groups, aperture.dimensions + near)
        shrink, apart = run.refine and not evidence.doubts, centred_logs(corrections / refined)
        reach, fixed = wavenumber * self._rig.tolerance, free_shapes(aperture, near)
        level, phase = resolved_gains(
            fit, groups, corrections, apart, fixed if not pinned else fixed[:, :0], reach, shrink
        )
        if shrink:
            corrections = np.exp(level.values + 1j * phase.values)[:, 0]
            method += " Corrections were shrunk by their uncertainty."

        shown = int(fit.leverages.argmax())
        columns = scenes[shown].T
        distance = fit.sources.places[shown, 0, -1] + shift[-1]
        maps = beam_maps(
            aperture, columns, np.tile(corrections, (len(columns), 1)), np.full(len(columns), wavenumber), distance
        )
        calibration = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=corrections[:, None],
            frequencies=np.array([self._frequency]),
            comparisons=(maps,),
            ambiguities=statements(aperture, near, pinned),
            notes=notes,
            method=method,
            diagnostics={
                "field": "near" if near else "far",
                "speed": self._rig.speed,
                "scenes": len(scenes),
                "sources_per_scene": float(fit.sources.active.sum(axis=1).mean()),
                "misfit": fit.misfit,
            },
        )
        if not run.assess:
            return Estimate(calibration)
        evidence = replace(evidence, faults=misfit_faults(fit, scenes), level=level, phase=phase)
        sigma_db, sigma_deg = DB_PER_NEPER * level.sigma, np.degrees(phase.sigma)
        return Estimate(replace(calibration, sigma_db=sigma_db, sigma_deg=sigma_deg), evidence)

    def _gauge(self, aperture: Aperture, fit: JointFit, heard: Array, near: bool) -> tuple[Array, str, tuple[str, ...]]:
        """The shift of all sources that settles the tilt, what pinned it, and any note."""
        strengths = power(fit.sources.amplitudes).sum(axis=2)
        scenes, slots = np.nonzero(fit.sources.active & (strengths >= 0.05 * strengths.max(axis=1, keepdims=True)))
        places = fit.sources.places[scenes, slots]
        shift = smallest_shift(aperture, self._wavenumber, fit.corrections, places, near)
        if self._rig.anchors:
            takes = np.array([self._list[index].take for index in heard[scenes]])
            times = np.array([self._list[index].first + (self._list[index].length + 1) / 2 for index in heard[scenes]])
            more, pinned, notes = pin_to_anchors(self._rig.anchors, aperture, places + shift, takes, times, near)
            return shift + more, pinned, notes
        onto_sphere = tilt_from_sphere(aperture, places + shift)
        return (shift, "", ()) if onto_sphere is None else (shift + onto_sphere[0], "sphere", ())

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
