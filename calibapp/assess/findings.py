"""What a calibration found, in the user's terms."""

import numpy as np

from calibapp.assess.majority import off_the_majority
from calibapp.core.arrays import ROUNDING, Array, rms
from calibapp.core.calibration import Calibration
from calibapp.core.evidence import DB_PER_NEPER, Evidence
from calibapp.core.sensors import list_names
from calibapp.core.unknowable import Unknowable

BOUND_SIGMAS = 1.65  # an RMS over three or more patterns exceeds this under one time in twenty
_NAMED_GAIN = 5  # percent; a smaller error hardly shows beside an offset
_MOST_NAMED = 3


def in_words(level: float, phase: float, has_phase: bool) -> str:
    """Nepers and radians as dB and degrees."""
    return f"{DB_PER_NEPER * level:.2f} dB" + (f" and {np.degrees(phase):.1f} degrees" if has_phase else "")


def _amount(value: float, unit: str, figures: int = 2) -> str:
    """To so many `figures`, as 190 and not 1.9e+02."""
    return f"{float(f'{value:.{figures}g}'):g} {unit}".strip()


def _duration(hours: float) -> str:
    if hours >= 1:
        return f"{round(hours, 2):g} h"  # time zones are whole quarters of an hour apart
    return _amount(60 * hours, "min") if 60 * hours >= 1 else _amount(3600 * hours, "s")


def sizes(result: Calibration, evidence: Evidence, logs: Array) -> str:
    """How large the corrections are, and how uncertain. `logs` are those of the corrections."""
    level_sigma, phase_sigma = sigmas(result, evidence)
    if (errors := result.summary.get("reads_high")) is not None:
        amount = _amount(rms(errors[errors != 0]) if errors.any() else 0, result.offset_unit)
        gains = f"differ by {rms(logs.real):.1%}" if rms(logs.real) > ROUNDING else "are left alone"
        return (
            f"The sensors are off by {amount} on average (RMS, at their usual reading). Their gains {gains}, "
            f"with an uncertainty of {level_sigma:.1%}."
        )
    has_phase = bool(logs.imag.any() or phase_sigma)
    offsets = "" if result.offsets is None else f"; the offsets are {rms(result.offsets):.3g} {result.offset_unit}"
    return (
        f"The corrections are {in_words(rms(logs.real), rms(logs.imag), has_phase)} RMS, "
        f"with an uncertainty of {in_words(level_sigma, phase_sigma, has_phase)}{offsets.rstrip()}."
    )


def bound(result: Calibration, evidence: Evidence, logs: Array) -> str:
    """The most by which the sensors are likely to differ, in all that the result corrects."""
    level, phase = (
        np.hypot(rms(values), BOUND_SIGMAS * max(sigma, part.measurement_sigma if part else 0))
        for values, sigma, part in zip(
            (logs.real, logs.imag), sigmas(result, evidence), (evidence.level, evidence.phase), strict=True
        )
    )
    words = [f"{DB_PER_NEPER * level:.2f} dB"] if level > ROUNDING else []
    if phase > ROUNDING:
        words.append(f"{np.degrees(phase):.1f} degrees")
    if evidence.offset_size or evidence.offset_sigma:
        scale, name = evidence.offset_scale or (100, "% of the signal")
        words.append(
            f"{scale * np.hypot(evidence.offset_size, BOUND_SIGMAS * evidence.offset_sigma):.2g} {name}".strip()
        )
    unknowable = (result.unknowable or Unknowable()).in_words()
    return f"{' and '.join(words) or '0 dB'} RMS, apart from what cannot be known ({unknowable})"


def sigmas(result: Calibration, evidence: Evidence) -> tuple[float, float]:
    """Of the levels and phases that the table sets out to correct, in nepers and radians."""
    assert result.sigma_db is not None and result.sigma_deg is not None
    whole = np.array([rms(result.sigma_db) / DB_PER_NEPER, np.radians(rms(result.sigma_deg))])
    level, phase = np.sqrt(np.maximum(whole**2 - np.square(evidence.open_sigma), 0))
    return float(level), float(phase)


def furthest_off(result: Calibration, logs: Array) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the sensors that are off, and a sentence on the worst. `logs` are those of the corrections."""
    if result.unknowable and result.unknowable.ramp is not None:  # pulses are no parts that could be faulty
        return (), ()
    names, said = off_the_majority(result, logs)
    if (errors := result.summary.get("reads_high")) is None:
        return names, said
    gains = 100 * np.expm1(-logs.real.mean(axis=1))

    def described(index: int) -> str:
        side = "high" if errors[index] > 0 else "low"
        words = f"{result.sensors[index]} reads {_amount(abs(errors[index]), result.offset_unit)} {side}"
        if abs(gains[index]) < _NAMED_GAIN:
            return words
        return f"{words} and swings {abs(gains[index]):.0f}% too {'much' if gains[index] > 0 else 'little'}"

    named = [described(index) for index in np.argsort(-np.abs(errors))[:_MOST_NAMED] if errors[index]]
    return names, (f"Furthest off: {'; '.join(named)}.",) if named else ()


def timing_faults(result: Calibration) -> list[str]:
    """A sentence on each group of channels that lags, and on the clocks that are off."""
    said, lags = [], np.array(result.findings.get("lag_samples", ()))
    if len(lags) == len(result.sensors):
        for lag in np.unique(lags[lags > 0]):
            names = np.array(result.sensors)[lags == lag].tolist()
            who = f"Sensor {names[0]} lags" if len(names) == 1 else f"{len(names)} sensors ({list_names(names)}) lag"
            rate = result.diagnostics.get("sample_rate")
            time = f" ({_amount(1e6 * lag / rate, 'µs', 3)})" if rate else ""
            said.append(f"{who} by {lag} sample{'' if lag == 1 else 's'}{time}.")
    clocks = [
        f"The clock of {name} is {_duration(abs(hours))} {'ahead' if hours > 0 else 'behind'}, which was allowed for."
        for name, hours in result.findings.get("clock_offsets", {}).items()
    ]
    if len(clocks) > _MOST_NAMED:
        clocks = [f"The clocks of {list_names(list(result.findings['clock_offsets']))} are off, which was allowed for."]
    return said[:_MOST_NAMED] + clocks


def bands(result: Calibration, evidence: Evidence) -> tuple[str, ...]:
    """A sentence on where the levels and the phases are corrected, if the model says."""
    said = [
        f"{name} from {part.band[0]:.0f} to {part.band[1]:.0f} Hz"
        for name, part in (("levels", evidence.level), ("phases", evidence.phase))
        if part and part.band
    ]
    if not said:
        return ()
    rest = "corrects only the lags" if "lag_samples" in result.findings else "goes smoothly to no correction"
    return (f"The table corrects {' and '.join(said)}. Elsewhere it {rest}.",)


def left_uncorrected(evidence: Evidence, logs: Array) -> tuple[str, ...]:
    """A sentence for the part that the table leaves out, if it does."""
    level, phase = evidence.level, evidence.phase
    if level is None or phase is None or level.is_kept == phase.is_kept:
        return ()
    kept, left = ("levels", "phases") if level.is_kept else ("phases", "levels")
    sigma = (
        f"{np.degrees(np.hypot(phase.measurement_sigma, evidence.open_sigma[1])):.1f} degrees"
        if level.is_kept
        else f"{DB_PER_NEPER * level.measurement_sigma:.2f} dB"
    )
    if level.is_kept and rms(logs.imag) > phase.measurement_sigma:
        left = "phases beyond any lag, polarity or known tilt"
    return (f"The table corrects {kept}, but not {left}: those are uncertain by {sigma}.",)


def best_remedy(evidence: Evidence) -> str:
    """The one change that would shrink the uncertainty most."""
    totals: dict[str, float] = {}
    for part in evidence.parts:
        for name, variance in part.variances.items():
            remedy = evidence.remedies.get(name, evidence.advice)
            totals[remedy] = totals.get(remedy, 0.0) + variance
    return max(totals, key=lambda remedy: totals[remedy], default=evidence.advice)
