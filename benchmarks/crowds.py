"""Error against the number of simultaneous sources, for each backend alone and refined."""

import os
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common import in_parallel, scratch, table
from calibapp.core.arrays import Array
from tests import crowds

SEEDS = range(26000, 26005)  # constants were tuned on seeds under 1000
SOURCES = (1, 2, 4, 8, 12, 16)
SNRS = (30, 15)
COLOURS = {"a-cal": "#0072b2", "sbl": "#d55e00", "c-cal-scalable": "#009e73", "p-cal-scalable": "#cc79a7"}


def _errors(piece: tuple[int, str, int, int]) -> tuple[float, float, bool]:
    """Degrees left by the backend alone and refined, and whether the verdict is `apply`."""
    snr, backend, sources, seed = piece
    rng, line = np.random.default_rng([seed, sources]), crowds.lattice(32)
    values, gains = crowds.recorded(rng, crowds.passing(rng, line, sources), snr)
    with scratch() as folder:
        result = crowds.calibrated(folder, values, line, backend=backend)
    return crowds.left(result.unrefined, gains, line)[1], crowds.left(result, gains, line)[1], result.verdict == "apply"


def _plot(medians: Array) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = figure.subplots(1, len(SNRS), sharey=True)
    for axes, snr, of_backends in zip(panels, SNRS, medians, strict=True):
        for (backend, colour), errors in zip(COLOURS.items(), of_backends, strict=True):
            axes.plot(SOURCES, errors[:, 0], "o--", color=colour, fillstyle="none", label=f"{backend}, alone")
            axes.plot(SOURCES, errors[:, 1], ".-", color=colour, label=f"{backend}, refined")
        axes.axhline(np.degrees(0.6), color="#777777", linewidth=0.8, label="no correction")
        axes.set(title=f"{snr} dB SNR", xlabel="Sources at once", xticks=SOURCES, yscale="log")
        axes.grid(alpha=0.3, which="both")
    panels[0].set_ylabel("Phase error left (degrees RMS)")
    panels[0].yaxis.set_major_formatter("{x:g}")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def main() -> None:
    """CALIBAPP_PLOT names a file for the plot."""
    found = np.array(in_parallel(_errors, product(SNRS, COLOURS, SOURCES, SEEDS)))
    found = found.reshape(len(SNRS), len(COLOURS), len(SOURCES), len(SEEDS), -1)
    medians = np.median(found, axis=3)
    rows = [
        (
            f"{snr} dB",
            f"`{backend}`",
            *(f"{own:.2f}, {refined:.2f}" for own, refined, _ in medians[one, other]),
            f"{found[one, other, ..., 2].mean():.0%}",
        )
        for (one, snr), (other, backend) in product(enumerate(SNRS), enumerate(COLOURS))
    ]
    table(("SNR", "Degrees left: alone, refined", *map(str, SOURCES), "`apply`"), rows)
    ratios = found[..., 1] / found[..., 0]
    for backend, own in zip(COLOURS, ratios.swapaxes(0, 1), strict=True):
        print(
            f"Refining `{backend}` multiplies the error by {np.exp(np.log(own).mean()):.2f}, at worst {own.max():.2f}."
        )
    if path := os.environ.get("CALIBAPP_PLOT"):
        _plot(medians).savefig(path, dpi=100, metadata={"Software": None})
