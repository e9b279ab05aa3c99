"""The image and the range profiles, before and after, ready to draw."""

import numpy as np

from calibapp.plugin import ROUNDING, TINY, Array, Comparison, Preview, power
from calibapp_isar.physics.imaging import centre_cell, contrast, entropy

_MOST_PIXELS = 512
_DARKEST = 1e-5  # of the peak


def preview(profiles: Array, scale: float, missing: int) -> Preview:
    """Of `profiles` (pulses, range bins), which were divided by `scale`."""
    pulses, bins = profiles.shape
    shown, x, y = _reduced(power(profiles).T, np.arange(1.0, pulses + 1), np.arange(bins, dtype=float))
    return Preview(
        description=f"{pulses} pulses ({missing} missing), {bins} range bins",
        levels_db=10 * np.log10(power(profiles).mean(axis=1, dtype=float) * scale**2 + TINY),
        x=x,
        x_label="Pulse",
        image=10 * np.log10(shown + ROUNDING),
        y=y,
        y_label="Range bin",
    )


def focus_figures(before: Array, after: Array, is_polar: bool) -> dict[str, float]:
    """A polar image has four times the cells, which is taken out of its entropy."""
    figures: dict[str, float] = {}
    for when, image in (("before", before), ("after", after)):
        figures[f"entropy_{when}"] = entropy(image) - (np.log(4) if is_polar else 0)
        figures[f"contrast_{when}"] = contrast(image)
    return figures


def images(before: Array, after: Array, figures: dict[str, float], is_polar: bool, in_frequency: bool) -> Comparison:
    """The images are (cells, range bins). Frequency samples have the scene's centre at range 0."""
    cells, bins = after.shape
    turn = (cells // 2 - centre_cell(after), bins // 2 if in_frequency or is_polar else 0)
    step = 0.5 if is_polar else 1.0
    x, y = step * (np.arange(cells) - cells // 2), step * (np.arange(bins) - turn[1])
    shares = [np.roll(power(image), turn, axis=(0, 1)).T / power(image).sum() for image in (before, after)]
    first, second, x, y = _in_decibels(shares, x, y)
    captions = [
        f"{when.capitalize()}: entropy {figures[f'entropy_{when}']:.3f}, contrast {figures[f'contrast_{when}']:.1f}"
        for when in ("before", "after")
    ]
    title = "Polar-format image" if is_polar else "Image"
    return Comparison(title, "map", first, second, x, "Cross-range cell", y, "Range bin", (captions[0], captions[1]))


def range_profiles(before: Array, after: Array, shifts: Array, pulses: Array, in_frequency: bool) -> Comparison:
    """The profiles of the `pulses` that are present, with the track drawn through the brightest range bin."""
    count, bins = int(pulses[-1]) + 1, before.shape[1]
    turn = bins // 2 if in_frequency else 0
    maps = np.zeros((2, bins, count), np.float32)
    maps[:, :, pulses] = [np.roll(power(profiles), turn, axis=1).T for profiles in (before, after)]
    brightest = maps[1].sum(axis=1).argmax() - turn
    first, second, x, y = _in_decibels(list(maps), np.arange(1.0, count + 1), np.arange(bins, dtype=float) - turn)
    track = brightest + np.stack([np.interp(x - 1, pulses, shifts), np.zeros(len(x))])
    captions = ("Before, with the range track", "After")
    return Comparison("Range profiles", "map", first, second, x, "Pulse", y, "Range bin", captions, track)


def _in_decibels(maps: list[Array], x: Array, y: Array) -> tuple[Array, Array, Array, Array]:
    """Two maps of power on one scale, and their axes."""
    first, (second, x, y) = _reduced(maps[0], x, y)[0], _reduced(maps[1], x, y)
    peak = max(first.max(), second.max())
    return 10 * np.log10(first / peak + _DARKEST), 10 * np.log10(second / peak + _DARKEST), x, y


def _reduced(image: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """`image` (len(y), len(x)) with at most `_MOST_PIXELS` a side; peaks survive."""
    rows, columns = (np.arange(0, size, -(-size // _MOST_PIXELS)) for size in image.shape)
    return np.maximum.reduceat(np.maximum.reduceat(image, rows, axis=0), columns, axis=1), x[columns], y[rows]
