"""Calibration from ambient noise alone, for an array that nobody can walk round."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    TINIEST,
    Array,
    Check,
    Estimate,
    Evidence,
    Fault,
    InputError,
    Monitor,
    Problem,
    Run,
    Stretches,
    at_most,
    resolve_terms,
    rms,
)
from calibapp_arrays.fitting.broadband.listening.background import MOST_SENSORS, Background
from calibapp_arrays.fitting.broadband.listening.survey import FRAMES
from calibapp_arrays.fitting.broadband.method import BroadbandTask
from calibapp_arrays.fitting.broadband.refining.tilting import delays_of
from calibapp_arrays.fitting.broadband.shared.smoothing import Smoother
from calibapp_arrays.fitting.broadband.tabulating.estimate import as_estimate, with_lags
from calibapp_arrays.fitting.broadband.tabulating.table import Table
from calibapp_arrays.fitting.broadband.weighing.diffuse import MOST_WHITE, WORST_MISFIT, DiffuseFit, fit_diffuse
from calibapp_arrays.fitting.broadband.weighing.evidence import NEGLIGIBLE
from calibapp_arrays.fitting.broadband.weighing.uncertainty import with_nuisance, with_shown_sigma, with_tilt_held
from calibapp_arrays.fitting.tilt.clues import Shifts
from calibapp_arrays.fitting.tilt.combination import Tilt, combine
from calibapp_arrays.fitting.tilt.late_sound import AMBIENT, LateSound, late_sound_clue, some_bins
from calibapp_arrays.fitting.tilt.pointing import with_pointing
from calibapp_arrays.physics.ambiguity import free_shapes

_UNEVEN = "uneven noise"
# How much of the misfit can pass into a level (nepers) and a phase (radians, mid-band). Tuned on `benchmarks built`.
_INTO_LEVEL = 0.3
_INTO_PHASE = 1.0
_LONGER = "Record the ambient noise for longer; half a minute is ample."
_EVEN = "Switch off any source that stands out, and check the geometry; or carry a source round the array instead."
_METHOD = (
    "No backend was used, as diffuse noise is not sparse. Levels are from the power at each sensor, and phases from "
    "fitting the diffuse coherence; both were smoothed."
)


class AmbientTask(BroadbandTask):
    """Each sensor's frequency response, from noise that comes from all round."""

    def plain_faults(self) -> dict[int, Fault]:
        """No pattern dominates here, so a sensor that is far from the others would pass for noise."""
        return {index: fault for index, fault in super().plain_faults().items() if fault != "noise-only"}

    def typical_problems(self) -> tuple[Problem, ...]:
        return ()

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        background, frequencies, wavenumbers = (
            self.heard.survey.background,
            self.heard.scenes.frequencies,
            self.heard.wavenumbers,
        )
        if background is None or background.parts is None or not background.stretches:
            cause = f"diffuse takes a noise recording of at most {MOST_SENSORS} channels"
            raise InputError("option scene", cause, "Pick some channels, or carry a source round the array.")
        monitor.report(0)
        aperture, used = self.heard.rig.aperture(run.kept, wavenumbers[-1]), background.counts > 0
        parts = background.parts[used][:, :, run.kept][..., run.kept] / background.stretches
        shapes, noise = free_shapes(aperture, near=False), np.asarray(self.heard.scenes.of_sensors(run.kept).noise)
        fit = fit_diffuse(parts, aperture.coherence(wavenumbers), noise, wavenumbers, shapes)
        tilt = _tilt(Shifts(aperture, False), fit, parts, background, wavenumbers)
        fit = replace(fit, raw=fit.raw + 1j * np.outer(wavenumbers, tilt.turn))
        checks = self.heard.wiring.checks + _checks(fit.misfit, fit.white)
        is_sound = all(check.passed for check in checks)
        shrink, free = run.refine and is_sound, np.eye(len(run.kept)) - shapes @ shapes.T
        found = []
        for is_phase, part in enumerate((np.real, np.imag)):
            smoother = Smoother(frequencies, part(fit.raw), part(fit.influences), bool(is_phase))
            terms = smoother.terms({})
            for index, term in enumerate(terms[1:], 1):
                shares = np.abs(term.influences).any(axis=0) / rms(term.shape)
                spread = ((_INTO_PHASE if is_phase else _INTO_LEVEL) * fit.misfit * shares) ** 2
                terms[index] = replace(term, nuisances={_UNEVEN: np.asarray(spread)})
            if is_phase:
                spread = (_INTO_PHASE * fit.misfit / wavenumbers.mean()) ** 2 * free
                terms[0] = with_tilt_held(with_nuisance(terms[0], _UNEVEN, spread, wavenumbers), tilt, wavenumbers)
            else:
                spread = (_INTO_LEVEL * fit.misfit) ** 2 * np.eye(len(free))
                terms[0] = with_nuisance(terms[0], _UNEVEN, spread, np.ones(1))
            found.append(
                resolve_terms(terms, background.counts[used], missed=smoother.smoothing_variance(), shrink=shrink)
            )
        level, phase = found[0], with_shown_sigma(found[1], tilt, wavenumbers)
        method = _METHOD + (" They were shrunk by their uncertainty." if shrink else "")
        logs, sigma = level.values + 1j * phase.values, level.sigma + 1j * phase.sigma
        table = Table(frequencies, logs, fit.signs, sigma, 1j * np.outer(tilt.open_sigma, wavenumbers), method)
        evidence = Evidence(
            checks=checks,
            faults=dict.fromkeys(np.flatnonzero(fit.signs < 0).tolist(), "reversed") if is_sound else {},
            stretches=self._stretches(run.kept),
            group_count=float(used.sum()),
            advice=_LONGER,
            level=level,
            phase=phase,
            groups="stretches of time",
            remedies={_UNEVEN: _EVEN},
            negligible=NEGLIGIBLE,
        )
        calibration, evidence = with_lags(self.heard, run, table, evidence)
        more = {"speed": self.heard.rig.speed, "sample_rate": self.heard.rig.sample_rate, "misfit": fit.misfit}
        calibration = replace(calibration, diagnostics={**calibration.diagnostics, **more})
        unapplied = (fit.raw.T - logs).imag @ wavenumbers / (wavenumbers @ wavenumbers)
        calibration, caveats = with_pointing(calibration, tilt, unapplied, wavenumbers[-1], self.heard.rig.speed)
        return as_estimate(run, calibration, replace(evidence, caveats=caveats))

    def _stretches(self, kept: Array) -> Stretches:
        """Only their levels. The covariance is one sum, so none can be left out of it."""
        scenes = self.heard.scenes.of_sensors(kept)
        levels, count = np.log(scenes.levels + TINIEST) / 2, len(scenes)
        errors, nowhere = levels - levels.mean(axis=1, keepdims=True), np.zeros((count, 1))
        weights, groups = np.ones(count), np.arange(count)
        return Stretches(
            errors, weights, groups, nowhere, scenes.takes, scenes.times, self.heard.files, can_leave_out=False
        )


def _tilt(shifts: Shifts, fit: DiffuseFit, parts: Array, background: Background, wavenumbers: Array) -> Tilt:
    bins = some_bins(len(wavenumbers))
    sound = LateSound(AMBIENT, parts[:, bins], np.full(len(bins), float(FRAMES * background.stretches)), bins)
    clue = late_sound_clue(sound, fit.signs * np.exp(fit.raw), wavenumbers, shifts)
    unsure = (_INTO_PHASE * fit.misfit / wavenumbers.mean()) ** 2 * np.eye(len(fit.signs))
    delays, scatter = delays_of(fit.raw, fit.influences, wavenumbers)
    return combine([clue] if clue else [], shifts, delays, scatter + unsure, rms(wavenumbers))


def _checks(misfit: float, white: float) -> tuple[Check, ...]:
    finding, fault = f"{white:.0%} of the noise is the sensors' own.", "The room is too quiet."
    loud = at_most("ambient noise", white, MOST_WHITE, finding, fault, "Record when the room is noisier.")
    finding = f"The noise's coherence is {misfit:.2f} away from that of diffuse noise, on a scale of 0 to 1."
    return loud, at_most("geometry", misfit, WORST_MISFIT, finding, "The noise is not diffuse.", _EVEN)
