"""The verdict, from three questions that are asked in turn of every model.

1. Is the input what it claims to be? If not: "unreliable".
2. Does the table help on data that it was not fitted to? If so: "apply".
3. Do the sensors match within a small bound? If so: "not-needed". If not, the recording cannot tell: "unreliable".
"""

from dataclasses import dataclass, replace

import numpy as np

from calibapp.assess import findings
from calibapp.assess.agreement import OUTVOTED
from calibapp.assess.uncertainty import CLEAR
from calibapp.core.arrays import TINIEST, Array, rms, unit
from calibapp.core.calibration import Calibration, Verdict
from calibapp.core.checks import Check, at_least, at_most
from calibapp.core.evidence import DB_PER_NEPER, Benefit, Evidence

_FEWEST_GROUPS = 2.5  # effective ones, so three. Two differ once, which is no measure of how groups differ
_MOST_LEFT = 1 / 8  # of the error, beside what is tolerable anyway: 90 degrees may be known to 17
_LEAVE = "Leave the sensors as they are."


@dataclass(frozen=True, eq=False)
class _Sizes:
    """RMS relative errors of a gain; 0.01 is 0.09 dB or 0.6 degrees.

    `logs` are those of the corrections. `whole` counts offsets too, and `rest` is what no resolved part holds, such as
    offsets, lags and reversed polarity. `open` is `sigma` without the help of shrinking, which rests on a belief about
    sensors and not on the recording.
    """

    logs: Array
    whole: float
    rest: float
    sigma: float
    open: float


def judged(result: Calibration, evidence: Evidence, more_checks: tuple[Check, ...]) -> Calibration:
    """`result`, normalised and without its left-out sensors, with its checks, verdict, reasons and advice."""
    sizes, remedy = _sizes(result, evidence), findings.best_remedy(evidence)
    result = replace(
        result,
        diagnostics={**result.diagnostics, "correction_rms": sizes.whole, "sigma_rms": sizes.sigma},
        findings={**result.findings, "off": []},
    )
    doubts = tuple(Check("doubt", 1.0, 0.0, False, doubt.reason, doubt.advice) for doubt in evidence.doubts)
    checks = doubts + evidence.checks + more_checks
    if not all(check.passed for check in checks):
        result = _widened(result, sizes.logs)
    checks += _enough_groups(evidence)
    if failed := [check for check in checks if not check.passed]:
        return _with(result, "unreliable", checks, [one.sentence for one in failed], [one.advice for one in failed])

    figures = findings.sizes(result, evidence, sizes.logs)
    outvoted = [check.sentence for check in checks if check.name == OUTVOTED]
    benefits = _benefit_checks(evidence, sizes, remedy)
    if all(check.passed for check in benefits):
        left = findings.left_uncorrected(evidence, sizes.logs)
        held_out = [check.sentence for check in benefits if check.name == "held-out"]
        off, furthest = findings.furthest_off(result, sizes.logs)
        said = [*furthest, *outvoted, *evidence.caveats, figures, *findings.bands(result, evidence), *left]
        said += [*held_out, *evidence.support]
        result = replace(result, findings={**result.findings, "off": list(off)})
        return _with(result, "apply", checks + benefits, said, [remedy] if left else [])

    match = _match_check(result, evidence, sizes, remedy)
    checks += (*benefits, match)
    if match.passed:
        finer = f" To resolve smaller differences: {remedy[:1].lower()}{remedy[1:]}"
        advice = _LEAVE + finer if sizes.whole < CLEAR * sizes.sigma else _LEAVE
        return _with(
            result, "not-needed", checks, [match.sentence, *outvoted, *evidence.caveats, *evidence.support], [advice]
        )
    said = [check.sentence for check in (*benefits, match) if not check.passed]
    return _with(result, "unreliable", checks, [*said, *outvoted], [remedy])


def _with(
    result: Calibration, verdict: Verdict, checks: tuple[Check, ...], reasons: list[str], advice: list[str]
) -> Calibration:
    """The model's own advice on a usable table comes last."""
    advice += result.advice if verdict != "unreliable" else ()
    return replace(result, verdict=verdict, checks=checks, reasons=tuple(reasons), advice=tuple(dict.fromkeys(advice)))


def _sizes(result: Calibration, evidence: Evidence) -> _Sizes:
    logs = np.log(result.corrections.astype(complex))
    if evidence.idle_phases is not None:
        useful = result.corrections * np.exp(-1j * evidence.idle_phases)[:, None]
        logs = np.log(useful / unit(unit(useful).sum(axis=0)))
    sigmas = *findings.sigmas(result, evidence), evidence.offset_sigma
    sigma, whole = float(np.linalg.norm(sigmas)), float(np.hypot(rms(logs), evidence.offset_size))
    rest = np.sqrt(max(whole**2 - sum(rms(part.values) ** 2 for part in evidence.parts), evidence.offset_size**2))
    unshrunk = float(np.linalg.norm([evidence.offset_sigma, *(part.measurement_sigma for part in evidence.parts)]))
    return _Sizes(logs, whole, float(rest), sigma, max(sigma, unshrunk))


def _widened(result: Calibration, logs: Array) -> Calibration:
    """People force tables. One that was made from the wrong input may be wrong by all that it holds."""
    assert result.sigma_db is not None and result.sigma_deg is not None
    level, phase = (np.sqrt(np.mean(part**2, axis=0)) for part in (logs.real, logs.imag))
    return replace(
        result,
        sigma_db=np.maximum(result.sigma_db, DB_PER_NEPER * level) * (result.sigma_db > 0),
        sigma_deg=np.maximum(result.sigma_deg, np.degrees(phase)) * (result.sigma_deg > 0),
    )


def _enough_groups(evidence: Evidence) -> tuple[Check, ...]:
    """Nothing can be held out of one or two groups, so neither later question can be answered."""
    if evidence.group_count is None:
        return ()
    finding = f"The recording holds about {max(evidence.group_count, 1):.0f} of them."
    fault = f"There are too few {evidence.groups} to tell the sensors' errors from the surroundings' effects."
    check = at_least("groups", evidence.group_count, _FEWEST_GROUPS, finding, fault, evidence.advice)
    if check.passed:
        check = replace(check, sentence=f"The recording holds about {evidence.group_count:.0f} {evidence.groups}.")
    return (replace(check, question="benefit"),)


def _benefit_checks(evidence: Evidence, sizes: _Sizes, remedy: str) -> tuple[Check, ...]:
    """A model's own measure settles it. Without one, held-out groups share the fit's nuisances, so sigma counts too."""
    if evidence.benefit is not None:
        checks = [_held_out(evidence.benefit, evidence.groups, remedy)]
    elif evidence.helps is not None:
        finding = f"The table {'helps' if evidence.helps else 'does not help'} on data that it was not fitted to."
        checks = [at_least("held-out", evidence.helps, 1, finding, "", remedy), _leaves_little(evidence, sizes, remedy)]
    else:
        checks = [_leaves_little(evidence, sizes, remedy), _resolved(evidence, sizes, remedy)]
        if benefit := _benefit_of_parts(evidence, sizes):
            checks.append(_held_out(benefit, evidence.groups, remedy))
    return tuple(replace(check, question="benefit") for check in checks)


def _benefit_of_parts(evidence: Evidence, sizes: _Sizes) -> Benefit | None:
    """From each group's own estimate. A part that is not kept leaves its error as it was."""
    errors = [(part.held_out[0], part.held_out[part.is_kept]) for part in evidence.parts if part.held_out]
    if len({len(before) for before, _ in errors}) != 1:
        return None
    before, after = np.sum(errors, axis=0)
    if not (tested := np.isfinite(before)).any():
        return None
    return Benefit(evidence.measure, 100 * np.sqrt(before[tested] + sizes.rest**2), 100 * np.sqrt(after[tested]), "%")


def _held_out(benefit: Benefit, groups: str, remedy: str) -> Check:
    before, after = float(np.mean(benefit.before)), float(np.mean(benefit.after))
    helped, tested = int(np.sum(benefit.after < benefit.before)), len(benefit.before)
    unit_name = benefit.unit if benefit.unit in ("", "%") else f" {benefit.unit}"
    finding = (
        f"On {groups} that the table was not fitted to, {benefit.measure} goes from {before:.3g} to "
        f"{after:.3g}{unit_name}."
    )
    if tested > 1:
        finding += f" It is lower for {helped} of {tested}."
    limit = np.nextafter(before - benefit.negligible, -np.inf)
    return at_most("held-out", after, limit, finding, "The table does not clearly help.", remedy)


def _resolved(evidence: Evidence, sizes: _Sizes, remedy: str) -> Check:
    """The levels, the phases or the rest must alone matter, even if they are two sigma smaller than found."""

    def ratio(size: float, sigma: float) -> float:
        return size / max(sigma + evidence.negligible / CLEAR, TINIEST)

    ratios = [ratio(sizes.rest, sizes.sigma)]
    if evidence.offset_sigma:  # an offset at the usual reading does not depend on the gain
        ratios.append(ratio(evidence.offset_size, evidence.offset_sigma))
    for part in evidence.parts:
        ratios.append(
            min(ratio(rms(part.values), rms(part.sigma)), max(part.significance, CLEAR if part.is_clear else 0))
        )
    finding = f"The clearest part of the table is {max(ratios):.1f} times its uncertainty."
    finding += " What is too small to matter counts as uncertainty."
    return at_least("resolved", max(ratios), CLEAR, finding, "No correction stands out.", remedy)


def _leaves_little(evidence: Evidence, sizes: _Sizes, remedy: str) -> Check:
    """What stays open must be small, and the more so the less is corrected."""
    error = np.hypot(rms(np.expm1(sizes.logs)), evidence.offset_size)
    finding = f"The table is uncertain by {sizes.open:.1%}, and its corrections are {error:.1%}."
    limit = evidence.tolerable_sigma + _MOST_LEFT * error
    return at_most("error left", sizes.open, limit, finding, "Too much of the error would be left.", remedy)


def _match_check(result: Calibration, evidence: Evidence, sizes: _Sizes, remedy: str) -> Check:
    """The bound covers all that the table would correct, and what the recording leaves open."""
    bound = float(np.hypot(sizes.whole, findings.BOUND_SIGMAS * sizes.open))
    words = findings.bound(result, evidence, sizes.logs)
    if bound <= evidence.tolerable_sigma:
        return Check("match", bound, evidence.tolerable_sigma, True, f"The sensors match within {words}.", "", "match")
    sentence = f"This recording cannot tell whether the sensors match: they may differ by {words}."
    return Check("match", bound, evidence.tolerable_sigma, False, sentence, remedy, "match")
