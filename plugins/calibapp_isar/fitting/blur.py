"""Whether blur remains that one phase per pulse cannot remove."""

import numpy as np

from calibapp.plugin import Array, Monitor, power
from calibapp_isar.fitting.autofocus import sharpen
from calibapp_isar.fitting.evidence import focus_gain, interleaved
from calibapp_isar.physics.imaging import CrossRange, centre_cell

_BLUR = 0.05  # of entropy
_ONE_BIN = 0.98  # of the power


def remaining_blur(profiles: Array, transform: CrossRange, corrections: Array, monitor: Monitor) -> tuple[str, ...]:
    """A note on blur that one phase per pulse cannot remove."""
    if power(profiles).sum(axis=0).max() > _ONE_BIN * power(profiles).sum():
        return ()

    def gain(parts: list[Array]) -> float:
        """How much sharper the parts get with phases of their own."""
        parts = [part for part in parts if part.any()]
        own = [sharpen(part, transform, corrections, monitor, 30).corrections for part in parts]
        gains = [
            focus_gain(part, transform.finer(), phases, corrections) for part, phases in zip(parts, own, strict=True)
        ]
        return float(np.average(gains, weights=[power(part).sum() for part in parts]))

    image = transform.image(profiles, corrections)
    energies = power(profiles).sum(axis=0)
    nearer = np.cumsum(energies) < energies.sum() / 2
    left = ((np.arange(len(image)) - centre_cell(image)) % len(image) >= len(image) // 2)[:, None]
    sides = [(transform.forward(image * mask) / corrections[:, None]).astype(profiles.dtype) for mask in (left, ~left)]
    by_place = max(gain([profiles[:, nearer], profiles[:, ~nearer]]), gain(sides) if transform.is_whole else 0)
    if by_place > _BLUR + 1.5 * gain([profiles[:, bins] for bins in interleaved(energies)]):
        return (
            "Blur remains that one phase per pulse cannot remove: parts of the target need different phases, "
            "as when it turns unevenly or through a wide angle. A shorter aperture would help.",
        )
    return ()
