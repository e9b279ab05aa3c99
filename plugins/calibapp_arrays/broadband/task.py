"""Broadband calibration from start to finish."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    Array,
    Calibration,
    Estimate,
    Fault,
    Monitor,
    Preview,
    Problem,
    Run,
    Task,
    Wiring,
)
from calibapp_arrays.ambiguity import statements
from calibapp_arrays.aperture import Aperture
from calibapp_arrays.broadband import probes
from calibapp_arrays.broadband.background import Background
from calibapp_arrays.broadband.coarse import CoarseFit, coarse_fit, starting_point
from calibapp_arrays.broadband.evidence import count_places, weigh
from calibapp_arrays.broadband.faults import misfit_faults, plain_faults
from calibapp_arrays.broadband.levels import fit_levels
from calibapp_arrays.broadband.refinement import Refined, refine
from calibapp_arrays.broadband.scenes import Scenes
from calibapp_arrays.broadband.uncertainty import resolved_levels, resolved_phases
from calibapp_arrays.maps import beam_maps
from calibapp_arrays.rig import Rig

_PROBES, _UNREFINED_BINS = 3, 24
_SUSPECT_SIGMA = 0.3  # nepers and radians, for a sensor that fits nothing


@dataclass(frozen=True, eq=False)
class _Start:
    """`backend` is what the backend added to `plain` at `bins`, and `coarse` the fit from the better of the two."""

    plain: CoarseFit
    bins: Array
    backend: Array
    is_better: bool
    coarse: CoarseFit


@dataclass(frozen=True, eq=False)
class _Table:
    """Log corrections and their sigmas, each (sensors, len(bins)), and each sensor's polarity."""

    bins: Array
    logs: Array
    signs: Array
    level_sigma: Array
    phase_sigma: Array
    method: str


class BroadbandTask(Task):
    """Each sensor's frequency response, from scenes with one source each."""

    def __init__(
        self,
        rig: Rig,
        scenes: Scenes,
        notes: tuple[str, ...],
        background: Background,
        preview: Callable[[], Preview] | None = None,
    ) -> None:
        self._rig, self._scenes, self._noise, self._preview = rig, scenes, background.noise(), preview
        self._wavenumbers = 2 * np.pi * scenes.frequencies / rig.speed
        self.sensors, self.positions, self.notes = rig.sensors, rig.positions, notes
        self.faults = plain_faults(scenes)

    def preview(self) -> Preview | None:
        return self._preview and self._preview()

    def wiring(self, kept: Array) -> Wiring:
        return self._rig.wiring

    def typical_problems(self) -> tuple[Problem, ...]:
        some = self._scenes.signatures[-1, : probes.scene_count(len(self.sensors), refine=True)] + 1e-9
        return (probes.problem(some, some),)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        rig, wavenumbers = self._rig, self._wavenumbers
        aperture, scenes = rig.aperture(run.kept, wavenumbers[-1]), _usable(self._scenes.of_sensors(run.kept))
        near = rig.field == "near" or (rig.field == "auto" and aperture.can_range)
        start = self._start(aperture, scenes, near, run, monitor.part(0, 0.5))
        faults: dict[int, Fault] = misfit_faults(aperture, scenes, wavenumbers, start.coarse)
        sound = np.array([index not in faults or 3 * len(faults) > len(run.kept) for index in range(len(run.kept))])

        # In the same frame as the coarse fit, so that its places still hold.
        coarse = replace(start.coarse, logs=start.coarse.logs[:, sound], signs=start.coarse.signs[sound])
        given, share = replace(aperture, points=aperture.points[sound]), monitor.part(0.5, 0.95, "Refining")
        refined = refine(
            rig, rig.positions[run.kept[sound]], given, scenes.of_sensors(sound), wavenumbers, coarse, near, share
        )
        noise = self._noise[:, run.kept[sound]]
        levels = fit_levels(refined.aperture, refined.scenes, noise, wavenumbers, refined.is_ranged, refined.fit)
        evidence = weigh(refined)
        # Shrinking rests on sigma, which a doubt undermines.
        shrink = run.refine and not evidence.doubts
        level = resolved_levels(scenes.frequencies, levels, shrink)
        phase = resolved_phases(refined, wavenumbers, shrink)

        logs, sigmas = start.coarse.logs.T.copy(), np.full((2, len(sound), len(wavenumbers)), _SUSPECT_SIGMA)
        known_tilt = np.outer(refined.tilt, wavenumbers) * (refined.tilt_covariance is None)
        logs[sound], sigmas[:, sound] = level.values + 1j * (phase.values + known_tilt), (level.sigma, phase.sigma)
        table = _Table(
            np.arange(len(wavenumbers)), logs, start.coarse.signs, sigmas[0], sigmas[1], _method(start, refined, shrink)
        )
        table = table if run.refine else _unrefined(table, start, aperture, near)
        calibration = self._calibration(run, refined, sound, table)
        calibration = replace(calibration, diagnostics={**calibration.diagnostics, "facing": levels.facing})
        if not run.assess:
            return Estimate(replace(calibration, sigma_db=None, sigma_deg=None), phase_fixed=True)
        reversals: dict[int, Fault] = {int(index): "reversed" for index in np.flatnonzero(table.signs < 0)}
        evidence = replace(evidence, faults={} if evidence.doubts else reversals | faults)
        return Estimate(
            calibration, replace(evidence, level=level, phase=phase) if run.refine else evidence, phase_fixed=True
        )

    def _start(self, aperture: Aperture, scenes: Scenes, near: bool, run: Run, monitor: Monitor) -> _Start:
        wavenumbers = self._wavenumbers
        plain = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0, 0.25, "Placing sources"))
        if plain.explained < 0.45:
            other = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0.25, 0.4), from_arrivals=True)
            plain = other if other.explained > 1.2 * plain.explained else plain
        count = min(_PROBES if run.refine else _UNREFINED_BINS, len(wavenumbers))
        first, last = (0.2, 0.7) if run.refine else (0.0, 1.0)
        bins = np.unique((np.linspace(first, last, count) * (len(wavenumbers) - 1)).round().astype(int))
        share = monitor.part(0.4, 0.8, "Solving")
        added = probes.backend_corrections(aperture, scenes, wavenumbers, plain, bins, run, share)
        better = probes.better_start(aperture, scenes, wavenumbers, plain, bins, added)
        coarse = coarse_fit(aperture, scenes, wavenumbers, near, better or plain, monitor.part(0.8, 1, "Refining"))
        return _Start(plain, bins, added, better is not None, coarse)

    def _calibration(self, run: Run, refined: Refined, sound: Array, table: _Table) -> Calibration:
        fit, frequencies = refined.fit, self._scenes.frequencies[table.bins]
        logs = table.logs - table.logs.mean(axis=0)
        corrections = table.signs[:, None] * np.exp(logs)
        shown = int(np.argmax(fit.worth))
        some = np.unique(np.linspace(len(frequencies) // 2, len(frequencies) - 1, 10).astype(int))
        maps = beam_maps(
            refined.aperture,
            refined.scenes.signatures[table.bins[some], shown],
            corrections[sound][:, some].T,
            self._wavenumbers[table.bins[some]],
            fit.places[shown, -1],
        )
        return Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=corrections,
            frequencies=frequencies,
            sigma_db=DB_PER_NEPER * table.level_sigma,
            sigma_deg=np.degrees(table.phase_sigma),
            summary={
                "level_db": -DB_PER_NEPER * logs.real.mean(axis=1),
                "delay_us": 1e6 * logs.imag @ frequencies / (2 * np.pi * frequencies @ frequencies),
                "polarity": table.signs,
            },
            comparisons=(maps,),
            ambiguities=statements(refined.aperture, refined.is_curved, refined.pinned),
            notes=refined.notes,
            method=table.method,
            diagnostics={
                "field": "near" if refined.is_curved else "far",
                "speed": self._rig.speed,
                "sample_rate": self._rig.sample_rate,
                "scenes": len(refined.scenes),
                "places": count_places(fit),
                "explained": fit.explained,
                "position_spread": refined.positions.spread,
            },
        )


def _method(start: _Start, refined: Refined, is_shrunk: bool) -> str:
    no_better = ", which fitted no better than none" * (not start.is_better)
    return (
        f"That was at {len(start.bins)} frequencies, as a start{no_better}. "
        f"Refined with all {len(refined.scenes.frequencies)} frequencies together: sources moved off the grid "
        f"({'near' if refined.is_curved else 'far'} field), phases and positions refitted against diffuse "
        "reverberation, levels taken from the power at each sensor, and both smoothed"
        f"{' and shrunk by their uncertainty' * is_shrunk}."
    )


def _unrefined(refined: _Table, start: _Start, aperture: Aperture, near: bool) -> _Table:
    """The backend's own answer. Its distance from the refined one widens its sigma."""
    bins, signs = start.bins, start.plain.signs
    logs = probes.without_tilt(aperture, start.plain.logs[bins] + start.backend, near).T
    apart = np.log((signs * refined.signs)[:, None] * np.exp(logs - refined.logs[:, bins]))
    level, phase = (
        np.hypot(refined.level_sigma[:, bins], apart.real),
        np.hypot(refined.phase_sigma[:, bins], apart.imag),
    )
    method = f"That was at each of {len(bins)} frequencies, against source positions found from all of them."
    return _Table(bins, logs, signs, level, phase, method)


def _usable(scenes: Scenes) -> Scenes:
    """Without clipped scenes, if enough are left. A sensor that is mostly unusable, yet kept, is taken as it is."""
    chronic = scenes.missing.mean(axis=0) > 0.5
    scenes = replace(
        scenes, clipped=scenes.clipped & ~chronic, silent=scenes.silent & (scenes.silent.mean(axis=0) <= 0.75)
    )
    for usable in (~scenes.clipped.any(axis=1), scenes.missing.mean(axis=1) <= 0.25):
        if usable.mean() >= 0.3:
            return scenes.pick(np.flatnonzero(usable))
    return scenes
