"""Blind gain and phase calibration of sensor arrays. Plugin authors use `calibapp.plugin` and `calibapp.testing`.

Everything not listed in these three modules' `__all__` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calibapp.core.errors import Cancelled, InputError
from calibapp.core.progress import Monitor, Progress

if TYPE_CHECKING:
    from calibapp.api import Result, apply, calibrate, check, compare, compare_backends, export, load, save, solve
    from calibapp.assess.compare import Drift
    from calibapp.core.calibration import Calibration, Checkup
    from calibapp.trials import Trial

__all__ = [
    "Calibration",
    "Cancelled",
    "Checkup",
    "Drift",
    "InputError",
    "Monitor",
    "Progress",
    "Result",
    "Trial",
    "apply",
    "calibrate",
    "check",
    "compare",
    "compare_backends",
    "export",
    "load",
    "save",
    "solve",
]


def __getattr__(name: str) -> Any:
    # NumPy and SciPy load on first use, so that `calibapp --help` is quick.
    if name in __all__:
        return getattr(import_module("calibapp.api"), name)
    raise AttributeError(f"module 'calibapp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
