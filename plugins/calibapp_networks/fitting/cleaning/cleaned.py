"""Takes out of the readings what no gain and offset can hold: covariates, spikes, changing zeros and days apart."""

from dataclasses import dataclass, field, replace

import numpy as np

from calibapp.plugin import TINIEST, Array, Check, at_most, list_names
from calibapp_networks.fitting.cleaning.collocation import LEAST_APART, find_apart
from calibapp_networks.fitting.cleaning.covariates import adjusted
from calibapp_networks.fitting.cleaning.zeros import ZeroChange, zero_changes
from calibapp_networks.fitting.shared import consensus, gauge
from calibapp_networks.fitting.shared.fit import row_rms
from calibapp_networks.fitting.shared.groups import folds_of
from calibapp_networks.fitting.shared.overlap import Overlaps
from calibapp_networks.loading.readings import Readings

# Times a node's scatter, for a change of its zero. A site has lasting changes of its own.
_CHANGE_BESIDE = 1.5
_CHANGE_DEPLOYED = 4.0
_MOSTLY = 0.4  # of the days
_HARMLESS = 0.15  # of the corrections; nodes that were really moved change them by a third or more
_AT_ONCE = 0.02  # of the log, within which two nodes' jumps are one event


@dataclass(frozen=True, eq=False)
class Cleaned:
    """`values` (nodes, times) are as each node reads now, with its covariates at their centres, and NaN where unused.

    `raw` are the same readings as logged. `held_out` differ from `values` in that no covariate's term saw its own day.
    `terms` and `changes` are by node, in the readings' unit.
    """

    values: Array
    raw: Array
    held_out: Array
    terms: dict[int, dict[str, dict[str, float]]] = field(default_factory=dict)
    changes: dict[int, list[ZeroChange]] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    notes: tuple[str, ...] = ()

    def without(self, unused: Array) -> Cleaned:
        values, raw, held_out = (np.where(unused, np.nan, one) for one in (self.values, self.raw, self.held_out))
        return replace(self, values=values, raw=raw, held_out=held_out)


def cleaned(readings: Readings, reference: int | None, is_deployed: bool) -> Cleaned:
    found, suspects = Cleaned(readings.values, readings.values, readings.values), consensus.wild(readings.values)
    if readings.covariates and reference is not None:
        found = _with_covariates(found, readings, reference, suspects)
    beside = None if is_deployed else reference
    lines = Overlaps(np.where(suspects, np.nan, found.values), beside).fit()
    spikes = consensus.spikes(lines.levelled(found.values), suspects)
    if spikes.any():
        note = f"{spikes.sum()} readings were spikes and were not used."
        found = replace(found.without(spikes), notes=(*found.notes, note))
    changes = _zero_changes(readings.times, lines.levelled(found.values), beside, is_deployed)
    if changes:
        found = _as_now(found, readings, changes, lines.gains, beside)
    return found if is_deployed else _while_together(found, readings, reference)


def _with_covariates(found: Cleaned, readings: Readings, reference: int, suspects: Array) -> Cleaned:
    values, held_out, terms = found.values.copy(), found.values.copy(), {}
    folds = folds_of(readings.times, readings.is_calendar)
    for node in set(range(len(values))) - {reference}:
        truth = np.where(suspects[node] ^ suspects[reference], np.nan, found.values[reference])
        own = {name: rows[node] for name, rows in readings.covariates.items()}
        if fit := adjusted(found.values[node], truth, own, readings.humidity, folds):
            values[node], held_out[node], terms[node] = fit.values, fit.held_out, fit.terms
    notes = []
    for name in readings.covariates:
        helped = [node for node in sorted(terms) if name in terms[node]]
        if not helped:
            notes.append(f"The covariate {name} did not improve held-out days, and is not used.")
            continue
        names = list_names([readings.names[node] for node in helped])
        notes.append(f"The covariate {name} improved held-out days for {names}, and is kept there.")
        if swollen := [readings.names[node] for node in helped if "growth" in terms[node][name]]:
            notes.append(f"For {list_names(swollen)} it acts as a growth curve, as particles swell in damp air.")
    return replace(found, values=values, held_out=held_out, terms=terms, notes=tuple(notes))


def _zero_changes(
    times: Array, levelled: Array, reference: int | None, is_deployed: bool
) -> dict[int, list[ZeroChange]]:
    """Against the reference, or else the median. Two nodes alone cannot show whose zero changed."""
    signal = np.where(np.isfinite(levelled).sum(axis=0) > 2, consensus.median_of(levelled), np.nan)
    if reference is not None:
        signal = np.where(np.isfinite(levelled[reference]), levelled[reference], signal)
    least = _CHANGE_DEPLOYED if is_deployed else _CHANGE_BESIDE
    return {node: own for node, row in enumerate(levelled) if (own := zero_changes(times, row, signal, least))}


def _as_now(
    found: Cleaned, readings: Readings, changes: dict[int, list[ZeroChange]], gains: Array, reference: int | None
) -> Cleaned:
    jumps = np.array([one.end for own in changes.values() for one in own if not one.is_drift])
    together = np.sum(np.abs(jumps[:, None] - jumps) <= _AT_ONCE * np.ptp(readings.times), axis=1)
    if reference is not None and together.max(initial=0) >= max(len(gains) - 1, 2):
        finding = f"All {len(gains) - 1} nodes jump against it at {readings.when(jumps[together.argmax()])}."
        advice = "Check its log there, and pick the dates on one side with the option time."
        check = at_most("agreement", together.max(), 1, finding, "The reference seems to have changed.", advice)
        return replace(found, checks=(check,))
    changes = {node: [replace(one, size=one.size * gains[node]) for one in own] for node, own in changes.items()}
    added = np.zeros(found.values.shape)
    for node, own in changes.items():
        added[node] = sum(one.still_to_come(readings.times) for one in own)
    return replace(found, values=found.values + added, held_out=found.held_out + added, changes=changes)


def _while_together(found: Cleaned, readings: Readings, reference: int | None) -> Cleaned:
    """A few nodes lose the days on which they were elsewhere. If many were, the user must choose the period."""
    days = find_apart(found.values, readings.times, readings.is_calendar, reference)
    finding = f"In {days.scattered.mean():.0%} of the log the nodes agree far worse than at their best."
    fault = f"The nodes did not stand beside {'each other' if reference is None else 'the reference'} all the time."
    advice = (
        "Pick the dates of the collocation with the option time, such as 2024-06-02,2024-06-10. "
        "If there was none, set the option deployed."
    )
    together = at_most("collocation", days.scattered.mean(), LEAST_APART, finding, fault, advice)
    if not together.passed:
        # Sensors also scatter more in some weather. That does no harm if the table hardly depends on those days.
        change = _change_without(found.values, days.scattered[days.windows], reference)
        finding += f" Without those times the corrections change by {change:.0%}."
        together = at_most("collocation", change, _HARMLESS, finding, fault, advice)
    found = replace(found, checks=(*found.checks, together))
    # A gain that changed is a fault to be flagged, and is left for the fit to find.
    moved = days.apart.any(axis=1) & (days.apart.mean(axis=1) < _MOSTLY)
    if not (together.passed and moved.any()):
        return found
    names = list_names([readings.names[node] for node in np.flatnonzero(moved)])
    found = replace(found, notes=(*found.notes, f"{names}: elsewhere or faulty at times. Those times were left out."))
    return found.without((days.apart & moved[:, None])[:, days.windows])


def _change_without(values: Array, left_out: Array, reference: int | None) -> float:
    """How far the corrected readings move if some times are `left_out`, over how far the table then moves them."""
    overlaps = Overlaps(values, reference)
    whole = overlaps.fit()
    usual, corrected = gauge.usual_nodes(whole.gains, overlaps.means, reference), []
    for lines in (whole, overlaps.fit(left_out, whole)):
        gains, offsets = gauge.on_scale_of(lines.gains, lines.offsets, usual)
        corrected.append(values / gains[:, None] + offsets[:, None])
    moves, sizes = row_rms(corrected[0] - corrected[1]), row_rms(corrected[1] - values)
    return float(np.median(np.delete(moves / (sizes + TINIEST), [] if reference is None else [reference])))
