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
from calibapp_arrays.ambiguity import path_of_shift, statements, tilt_from_sphere
from calibapp_arrays.anchors import pin_to_anchors
from calibapp_arrays.aperture import Aperture
from calibapp_arrays.broadband import probes
from calibapp_arrays.broadband.coarse import CoarseFit, coarse_fit, starting_point
from calibapp_arrays.broadband.evidence import uncertainty, weigh
from calibapp_arrays.broadband.faults import misfit_faults, plain_faults
from calibapp_arrays.broadband.field import as_far_field
from calibapp_arrays.broadband.fine import DiffuseField, FineFit, fine_fit
from calibapp_arrays.broadband.scenes import Scenes
from calibapp_arrays.maps import beam_maps
from calibapp_arrays.rig import Rig

_PROBES, _UNREFINED_BINS = 3, 24
_SUSPECT_SIGMA = 0.3 + 0.3j


@dataclass(frozen=True, eq=False)
class _Outcome:
    aperture: Aperture
    scenes: Scenes
    fit: FineFit
    near: bool
    pinned: str = ""
    notes: tuple[str, ...] = ()


class BroadbandTask(Task):
    """Each sensor's frequency response, from scenes with one source each."""

    def __init__(
        self, rig: Rig, scenes: Scenes, notes: tuple[str, ...], preview: Callable[[], Preview] | None = None
    ) -> None:
        self._rig, self._scenes, self._preview = rig, scenes, preview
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
        wavenumbers = self._wavenumbers
        aperture, scenes = (self._rig.aperture(run.kept, wavenumbers[-1]), _usable(self._scenes.of_sensors(run.kept)))
        near = self._rig.field == "near" or (self._rig.field == "auto" and aperture.can_range)
        start = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0, 0.12, "Placing sources"))
        if start.explained < 0.45:
            other = starting_point(aperture, scenes, wavenumbers, near, monitor.part(0.12, 0.2), from_arrivals=True)
            start = other if other.explained > 1.2 * start.explained else start

        count = min(_PROBES if run.refine else _UNREFINED_BINS, len(wavenumbers))
        first, last = (0.2, 0.7) if run.refine else (0.0, 1.0)
        bins = np.unique((np.linspace(first, last, count) * (len(wavenumbers) - 1)).round().astype(int))
        added = probes.backend_corrections(
            aperture, scenes, wavenumbers, start, bins, run, monitor.part(0.2, 0.4, "Solving")
        )
        better = probes.better_start(aperture, scenes, wavenumbers, start, bins, added)
        coarse = coarse_fit(aperture, scenes, wavenumbers, near, better or start, monitor.part(0.4, 0.5, "Refining"))

        faults: dict[int, Fault] = misfit_faults(aperture, scenes, wavenumbers, coarse)
        sound = np.array(
            [index for index in range(len(run.kept)) if index not in faults or 3 * len(faults) > len(run.kept)]
        )
        outcome = self._refine(run.kept, sound, scenes, coarse, near, monitor.part(0.5, 0.95, "Refining"))
        logs, signs = coarse.logs.copy(), coarse.signs
        logs[:, sound] = outcome.fit.logs
        sigmas = np.full(logs.shape, _SUSPECT_SIGMA)
        sigmas[:, sound] = uncertainty(outcome.aperture, outcome.scenes, wavenumbers, outcome.fit)
        if run.refine:
            bins = np.arange(len(wavenumbers))
            method = (
                f"That was at {count} frequencies, as a start{'' if better else ', which fitted no better than none'}. "
                f"Refined with all {len(bins)} frequencies together: sources moved off the grid "
                f"({'near' if outcome.near else 'far'} field), "
                "gains refitted against diffuse reverberation and smoothed."
            )
        else:
            plain = probes.without_tilt(aperture, start.logs[bins] + added, near)
            apart = np.log(start.signs * signs * np.exp(plain - logs[bins]))
            sigmas = np.hypot(sigmas[bins].real, apart.real) + 1j * np.hypot(sigmas[bins].imag, apart.imag)
            logs, signs = plain, start.signs
            method = f"That was at each of {len(bins)} frequencies, against source positions found from all of them."
        calibration = self._calibration(run, outcome, sound, bins, logs - logs.mean(axis=1, keepdims=True), signs)
        calibration = replace(calibration, method=method)
        if not run.assess:
            return Estimate(calibration, phase_fixed=True)
        evidence = weigh(outcome.aperture, outcome.scenes, wavenumbers, outcome.fit)
        reversals: dict[int, Fault] = {int(index): "reversed" for index in np.flatnonzero(signs < 0)}
        return Estimate(
            replace(calibration, sigma_db=DB_PER_NEPER * sigmas.real.T, sigma_deg=np.degrees(sigmas.imag.T)),
            replace(evidence, faults={} if evidence.doubts else reversals | faults),
            phase_fixed=True,
        )

    def _refine(
        self, kept: Array, sound: Array, scenes: Scenes, coarse: CoarseFit, near: bool, monitor: Monitor
    ) -> _Outcome:
        """Fit the `sound` ones of the `kept` sensors, then settle the field and the tilt."""
        wavenumbers = self._wavenumbers
        whole = self._rig.aperture(kept, wavenumbers[-1])
        # The same frame as the coarse fit's, so that its places still hold.
        aperture, scenes = replace(whole, points=whole.points[sound]), scenes.of_sensors(sound)
        field = DiffuseField(aperture, wavenumbers)
        start = replace(coarse, logs=coarse.logs[:, sound], signs=coarse.signs[sound])
        fit = fine_fit(aperture, scenes, wavenumbers, near, start, field, monitor.part(0, 0.7))
        if near and self._rig.field == "auto" and (far := as_far_field(aperture, scenes, wavenumbers, fit)):
            near = False
            fit = fine_fit(aperture, scenes, wavenumbers, near, far, field, monitor.part(0.7, 0.85))

        good = fit.worth > 0.1 * np.median(fit.worth)
        notes: tuple[str, ...] = ()
        if self._rig.anchors:
            shift, pinned, notes = pin_to_anchors(
                self._rig.anchors, aperture, fit.places[good], scenes.takes[good], scenes.times[good], near
            )
        else:
            leaders = [np.argmax(fit.worth * (fit.groups == group)) for group in np.unique(fit.groups[good])]
            found = tilt_from_sphere(aperture, fit.places[leaders])
            if found is None:
                return _Outcome(aperture, scenes, fit, near)
            shift, pinned = found, "sphere"
        tilt = path_of_shift(aperture, shift)
        moved = replace(fit, logs=fit.logs + 1j * np.outer(wavenumbers, tilt), places=fit.places + shift)
        fit = fine_fit(aperture, scenes, wavenumbers, near, moved, field, monitor.part(0.85, 1), tilt)
        return _Outcome(aperture, scenes, fit, near, pinned, notes)

    def _calibration(
        self, run: Run, outcome: _Outcome, sound: Array, bins: Array, logs: Array, signs: Array
    ) -> Calibration:
        fit, frequencies = outcome.fit, self._scenes.frequencies[bins]
        corrections = signs * np.exp(logs)
        shown = int(np.argmax(fit.worth))
        some = np.unique(np.linspace(len(bins) // 2, len(bins) - 1, 10).astype(int))
        maps = beam_maps(
            outcome.aperture,
            outcome.scenes.signatures[bins[some], shown],
            corrections[some][:, sound],
            self._wavenumbers[bins[some]],
            fit.places[shown, -1],
        )
        return Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=corrections.T,
            frequencies=frequencies,
            summary={
                "level_db": -DB_PER_NEPER * logs.real.mean(axis=0),
                "delay_us": 1e6 * frequencies @ logs.imag / (2 * np.pi * frequencies @ frequencies),
                "polarity": signs,
            },
            comparisons=(maps,),
            ambiguities=statements(outcome.aperture, outcome.near, outcome.pinned),
            notes=outcome.notes,
            diagnostics={
                "field": "near" if outcome.near else "far",
                "speed": self._rig.speed,
                "sample_rate": self._rig.sample_rate,
                "scenes": len(outcome.scenes),
                "places": int(fit.groups.max() + 1),
                "explained": fit.explained,
                "smoothing_terms": fit.terms,
            },
        )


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
