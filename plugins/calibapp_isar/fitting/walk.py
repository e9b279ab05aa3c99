"""Whether the target stays in its range bins, as phases alone assume."""

import numpy as np

from calibapp.plugin import Array, Check, Monitor, at_most
from calibapp_isar.fitting.autofocus import sharpen
from calibapp_isar.physics.alignment import band_centre, range_shifts, shifted_back
from calibapp_isar.physics.imaging import CrossRange, entropy

_PARTS, _PULSES_EACH = 8, 16  # of the aperture. Single pulses may be lost in noise, so each part's are averaged
_FEWEST_BINS = 8
_LEAST_WALK = 0.5  # range bins; less stays within a scatterer's own response
_SLIGHT_BLUR = 0.2  # of entropy, as when a scatterer is a fifth wider
_STEPS = 40
ALIGN = "Line up the range profiles first, with --set align=true."


def walk_check(
    profiles: Array, transform: CrossRange, real: CrossRange, corrections: Array, monitor: Monitor
) -> tuple[Check, float]:
    """The blur that lining up the profiles would remove must be slight, or small beside what the phases remove.

    Blur is that of the `real` image. With the check comes the walk in range bins, or 0 if it costs next to nothing.
    """
    shifts, blur = _track(profiles, transform.present, monitor.part(0, 0.2)), 0.0
    focused = entropy(real.image(profiles, corrections))
    if np.ptp(shifts) > _LEAST_WALK:
        aligned = shifted_back(
            profiles * np.abs(corrections).astype(np.float32)[:, None], shifts, band_centre(profiles)
        )
        blur = max(
            focused
            - entropy(real.image(aligned, sharpen(aligned, transform, corrections, monitor, _STEPS).corrections)),
            0,
        )
    walk, limit = float(np.ptp(shifts)), max(_SLIGHT_BLUR, (entropy(real.adjoint(profiles)) - focused) / 3)
    finding = f"Lining up the range profiles would lower the entropy by {blur:.2f}."
    fault = f"The target moves through about {walk:.0f} range bins, which phases cannot correct."
    return at_most("range walk", blur, limit, finding, fault, ALIGN), walk if blur > _SLIGHT_BLUR else 0.0


def _track(profiles: Array, pulses: Array, monitor: Monitor) -> Array:
    """A parabola through the shifts of the parts of the aperture, in range bins for each pulse."""
    if len(profiles) < _PARTS or profiles.shape[1] < _FEWEST_BINS:
        return np.zeros(len(profiles))
    parts = [part[:: -(-len(part) // _PULSES_EACH)] for part in np.array_split(np.arange(len(profiles)), _PARTS)]
    shifts = range_shifts(profiles[np.concatenate(parts)], monitor, [len(part) for part in parts])
    return np.polyval(np.polyfit([pulses[part].mean() for part in parts], shifts, 2), pulses)
