"""A study's picture: recovery as shades, under the two bounds that the paper draws."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from calibapp.core.arrays import Array
from calibapp.core.options import Settings

_LABELS = {"delta": "delta = M/N", "rho": "rho = K/M", "signals": "L", "atoms": "N", "snr": "SNR (dB)"}


@dataclass(frozen=True)
class Axis:
    name: str
    values: tuple[float, ...]


def donoho_tanner(deltas: Array, real: bool = False) -> Array:
    """The largest rho at which l1 recovers a signal with known gains, for each delta.

    A share e of non-zeros needs delta = min over t of e (1 + t^2) + (1 - e) E (|w| - t)+^2, for unit noise w.
    """
    shares, thresholds = np.linspace(0.005, 1, 400)[:, None] ** 2, np.linspace(0, 5, 1001)
    if real:
        tail = (1 + thresholds**2) * special.erfc(thresholds / 2**0.5) - thresholds * np.sqrt(2 / np.pi) * np.exp(
            -(thresholds**2) / 2
        )
    else:
        tail = np.exp(-(thresholds**2)) - thresholds * np.sqrt(np.pi) * special.erfc(thresholds)
    needed = np.min(shares * (1 + thresholds**2) + (1 - shares) * tail, axis=1)
    return np.interp(deltas, needed, shares[:, 0] / needed)


def draw(methods: tuple[str, ...], axes: tuple[Axis, Axis], fixed: Settings, probabilities: Array) -> bytes:
    """One panel per method, as a PNG. `probabilities` is (methods, y, x)."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    columns = min(len(methods), 4)
    figure = Figure(figsize=(3.1 * columns + 1.6, 2.9 * -(-len(methods) // columns) + 0.9), layout="constrained")
    x, y = (_edges(axis.values) for axis in axes)
    across, up = np.meshgrid(np.linspace(x[0], x[-1], 200), np.linspace(y[0], y[-1], 200))
    point: dict[str, Any] = {**fixed, axes[0].name: across, axes[1].name: up}
    count = fixed["atoms"]
    margins = {
        ("Donoho-Tanner curve", "#e69f00", "-"): point["rho"] - donoho_tanner(point["delta"], fixed["real"]) + 0 * up,
        ("closed-form bound", "#56b4e9", "--"): point["delta"] * count * (point["signals"] - 1)
        - count * point["signals"]
        + 1
        + 0 * up,
    }
    crossing = {style: margin for style, margin in margins.items() if margin.min() < 0 < margin.max()}
    for index, (method, shades) in enumerate(zip(methods, probabilities, strict=True)):
        panel = figure.add_subplot(-(-len(methods) // columns), columns, index + 1)
        image = panel.pcolormesh(x, y, shades, cmap="gray", vmin=0, vmax=1)
        for (_, colour, dashes), margin in crossing.items():
            panel.contour(across, up, margin, [0], colors=colour, linestyles=dashes)
        panel.set(
            title=method, xlabel=_LABELS.get(axes[0].name, axes[0].name), ylabel=_LABELS.get(axes[1].name, axes[1].name)
        )
    figure.colorbar(image, ax=figure.axes, label="Probability of recovery")
    held = [
        f"{_LABELS.get(name, name).split(' =')[0]} = {value:.3g}"
        for name, value in fixed.items()
        if name not in (axes[0].name, axes[1].name, "real") and value is not None
    ]
    figure.suptitle(", ".join(held + ["real"] * fixed["real"]), fontsize=10)
    if crossing:
        handles = [Line2D([], [], label=name, color=colour, linestyle=dashes) for name, colour, dashes in crossing]  # type: ignore[arg-type]
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=80, metadata={"Software": None})
    return buffer.getvalue()


def _edges(values: tuple[float, ...]) -> Array:
    if len(values) == 1:
        return values[0] + np.array([-0.05, 0.05]) * (abs(values[0]) or 1)
    middles = np.convolve(values, [0.5, 0.5], "valid")
    return np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
