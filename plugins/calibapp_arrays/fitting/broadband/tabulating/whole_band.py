"""Joins the fitted band and the zones outside it into one table, which fades to no correction where they end."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from calibapp.plugin import Array, Resolved
from calibapp_arrays.fitting.broadband.tabulating.outer_fit import Zone

_FADE = 2**0.5  # half an octave: a filter of ordinary length can follow it
_ROW_STEP = 0.1  # of the frequency
_FEWEST_ROWS = 64  # up to the highest frequency, so that a delay of many samples can be unwrapped


@dataclass(frozen=True, eq=False)
class WholePart:
    """The levels or the phases on all rows. `open_sigma` is for what is not corrected."""

    resolved: Resolved
    open_sigma: Array


def table_rows(inner: Array, zones: list[Zone], limits: tuple[float, float]) -> Array:
    """The `inner` frequencies, and more for the `zones` and their fades, within the recording's `limits`."""
    edges = [inner[0], inner[-1], *(edge for zone in zones for edge in zone.band)]
    lowest, highest = max(min(edges) / _FADE, limits[0]), min(max(edges) * _FADE, limits[1])
    below = np.geomspace(lowest, inner[0], int(np.ceil(np.log(inner[0] / lowest) / _ROW_STEP)) + 1)[:-1]
    above = [inner[-1]]
    while above[-1] < highest:
        above.append(above[-1] + min(_ROW_STEP * above[-1], highest / _FEWEST_ROWS))
    stretch = (highest - inner[-1]) / max(above[-1] - inner[-1], 1e-9)
    return np.concatenate([below, inner, inner[-1] + stretch * (np.array(above[1:]) - inner[-1])])


def whole_part(part: Resolved, inner: Array, zones: list[Zone], rows: Array, is_phase: bool) -> WholePart:
    """`part` is at the `inner` frequencies. The `zones` are in rising order."""
    below = [zone for zone in zones if zone.frequency < inner[0]]
    above = zones[len(below) :]

    def joined(own: Array, of_zone: str) -> Array:
        return np.column_stack([*(getattr(z, of_zone) for z in below), own, *(getattr(z, of_zone) for z in above)])

    knots, values, sigma = (
        joined(inner[None], "frequency")[0],
        joined(part.values, "values"),
        joined(part.sigma, "sigma"),
    )
    low, high = below[0].band[0] if below else inner[0], above[-1].band[1] if above else inner[-1]
    per_hertz = is_phase * part.values @ inner / (inner @ inner)
    rest, inside = values - np.outer(per_hertz, knots), np.clip(rows, knots[0], knots[-1])
    # The outer half of the last zone follows the last slope.
    line = make_interp_spline(np.log(knots), rest, 1, axis=1)
    values = PchipInterpolator(np.log(knots), rest, axis=1)(np.log(inside)) + np.outer(per_hertz, rows)
    values += line(np.log(np.clip(rows, low, high))) - line(np.log(inside))
    sigma = make_interp_spline(knots, sigma, 1, axis=1)(inside)

    pieces = [(zone.band[0], zone.band[1], zone.judged) for zone in zones]
    pieces.insert(len(below), (inner[0], inner[-1], part))
    # Between two pieces that are worth keeping a doubtful one stays too, as a gap would be no sensor's response.
    kept = [edge for first, last, judged in pieces if judged.is_kept for edge in (first, last)]
    band = (float(kept[0]), float(kept[-1])) if kept else None
    share = _faded(rows, band) if band else np.zeros(len(rows))
    is_measured = (rows >= low) & (rows <= high)
    missed = np.hypot(sigma, (1 - share) * np.sqrt(np.mean(values**2, axis=0)))
    whole = _together([judged for *_, judged in pieces], [int(np.sum((rows >= a) & (rows <= b))) for a, b, _ in pieces])
    whole = replace(whole, values=share * values, sigma=missed * is_measured, measurement_sigma=part.measurement_sigma)
    return WholePart(replace(whole, variances=part.variances, band=band), missed * ~is_measured)


def _faded(rows: Array, band: tuple[float, float]) -> Array:
    """1 within the `band`, falling smoothly to 0 outside it."""
    apart = np.abs(np.log(rows / np.clip(rows, *band)))
    return (1 + np.cos(np.pi * np.minimum(apart / np.log(_FADE), 1))) / 2


def _together(parts: list[Resolved], rows: list[int]) -> Resolved:
    """What the clearest of the `parts` shows, with the held-out errors of all, weighted by their `rows`."""
    best = max(parts, key=lambda part: (part.is_kept, part.significance))
    errors = [
        count * np.nan_to_num([part.held_out[0], part.held_out[part.is_kept]])
        for part, count in zip(parts, rows, strict=True)
        if part.held_out
    ]
    if not (errors and best.held_out):
        return best
    before, after = np.where(np.isfinite(best.held_out[0]), np.sum(errors, axis=0) / sum(rows), np.nan)
    return replace(best, held_out=(before, after))
