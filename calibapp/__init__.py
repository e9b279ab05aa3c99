"""Blind gain and phase calibration of sensor arrays. Plugin authors use `calibapp.plugin` and `calibapp.testing`.

Everything not listed in these three modules' `__all__` is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from calibapp.core.errors import Cancelled, InputError
from calibapp.core.progress import Monitor, Progress

if TYPE_CHECKING:
    from calibapp.api import (
        Result,
        apply,
        calibrate,
        check,
        compare,
        compare_backends,
        devices,
        export,
        load,
        record,
        save,
        solve,
    )
    from calibapp.assess.compare import Drift
    from calibapp.capture.recorder import Take
    from calibapp.capture.sound_card import Device
    from calibapp.core.calibration import Calibration, Checkup
    from calibapp.trials import Trial

__all__ = [
    "Calibration",
    "Cancelled",
    "Checkup",
    "Device",
    "Drift",
    "InputError",
    "Monitor",
    "Progress",
    "Result",
    "Take",
    "Trial",
    "apply",
    "calibrate",
    "check",
    "compare",
    "compare_backends",
    "devices",
    "export",
    "load",
    "record",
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
