"""Options and checks that several built-in backends share."""

import numpy as np

from calibapp.core.arrays import Array, unit
from calibapp.core.errors import InputError
from calibapp.core.options import Option, Settings
from calibapp.core.problem import Problem

NOISE = Option(
    "noise",
    "float",
    None,
    "RMS noise as a share of the data (0.1 is 20 dB SNR); 0 is the exact program; estimated if not given",
    minimum=0,
    maximum=10,
)
MAX_STEPS = Option("max_steps", "int", None, "The most iterations to take", minimum=1, advanced=True)
_ALWAYS_FITS = 2**26  # bytes; asking the system takes as long as a step of such a small solve


def noise_level(problem: Problem, settings: Settings) -> float | None:
    """The user's level, else 0 for an exact problem, else None: to be estimated."""
    return settings["noise"] if settings["noise"] is not None else 0.0 if problem.exact else None


def gains_from(corrections: Array, problem: Problem) -> Array:
    """1 / corrections, less any part that the problem says is known. A collapsed one stays finite."""
    sizes = np.abs(corrections)
    if problem.unknown == "phase":
        return unit(corrections).conj()
    sizes = np.maximum(sizes, 1e-9 * sizes.max())
    return (1 if problem.unknown == "amplitude" else unit(corrections).conj()) / sizes


def too_large(needed: float) -> str | None:
    """An objection if `needed` bytes would not fit in this computer's memory."""
    if needed < _ALWAYS_FITS:
        return None
    import psutil

    free = psutil.virtual_memory().available
    if needed <= 0.8 * free:
        return None
    return f"it would need about {needed / 2**30:.3g} GiB of memory, and {free / 2**30:.3g} GiB is free"


def no_exact_fit(backend: str) -> InputError:
    return InputError(f"backend {backend}", "no gains fit the data exactly", "Allow for noise with --set noise=0.01.")
