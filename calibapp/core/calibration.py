"""The result of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.checks import Check
from calibapp.core.unknowable import Unknowable

Verdict = Literal["apply", "not-needed", "unreliable"]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The data before and after correction, ready to draw.

    A "map" is (len(y), len(x)), in dB. "lines" are (curves, len(x)), with `y` None; they are
    one curve per sensor, if there are that many. "points" are the same, not joined. `captions` head the two panels.
    `overlay` (2, len(x)) is a curve to draw over each panel of a map, in the units of `y`.
    """

    title: str
    kind: Literal["map", "lines", "points"]
    before: Array
    after: Array
    x: Array
    x_label: str
    y: Array | None
    y_label: str
    captions: tuple[str, str] = ("Before", "After")
    overlay: Array | None = field(default=None, metadata={"saved_if_given": True})

    def value_range(self) -> tuple[float, float]:
        """The span of the curves before and after, less the odd spike."""
        low, high = np.nanquantile([self.before, self.after], [0.0005, 0.9995])
        return float(low), float(high)

    def colour_range(self) -> tuple[float, float]:
        """The levels that a map's colours should span, the same before and after."""
        high = float(max(self.before.max(), self.after.max()))
        return min(max(float(np.quantile(self.after, 0.2)), high - 40), high - 10), high


@dataclass(frozen=True)
class InputFile:
    """A file that a result came from."""

    path: str
    sha256: str


@dataclass(frozen=True)
class Wiring:
    """Where each sensor was recorded.

    `channels` count from 1, with 0 for a column that is no channel of the array, such as a logger's battery.
    `count` is how many channels the device has, or 0 if that is not known. `names` and `units` are what the
    recording gave each sensor's channel, and are empty if it gave none. A table read back has no `channels`.
    """

    channels: tuple[int, ...]
    count: int = 0
    names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()


@dataclass(frozen=True)
class Checkup:
    """What `check` saw of the wiring. With no `problems` it is in order, as far as the `notes` say it was tested.

    `status` is "ok" or a flag for each recorded channel. `findings` are as in a `Calibration`.
    """

    problems: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    status: tuple[str, ...] = ()
    findings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """Per-sensor corrections: corrected = correction x recorded + offset, with phases as in `numpy.fft`.

    `corrections`, `sigma_db` and `sigma_deg` are (sensors, frequencies); with no `frequencies` they have
    one column. `summary` holds one value per sensor under each heading, such as "delay_us".
    `status` is "ok" or a flag for each sensor. `offset_unit` is the unit of `offsets`.
    `wiring` is None where the sensors are simply in recording order, or the result was read from a table.
    `found_positions` are where the data puts the sensors. `findings` go to the top level of `--json`.
    `unknowable` is what the data could not tell, and `ambiguities` say that in words, with how it was fixed.
    `checks` are all the tests behind the `verdict`, passed or not.
    `unrefined` is the backend's own table, with a verdict of its own, if this one is a refinement of it.
    A model fills in what it knows and the pipeline adds the rest.
    """

    sensors: tuple[str, ...]
    corrections: Array
    frequencies: Array | None = None
    offsets: Array | None = None
    offset_unit: str = ""
    sigma_db: Array | None = None
    sigma_deg: Array | None = None
    status: tuple[str, ...] = ()
    positions: Array | None = None
    found_positions: Array | None = None
    findings: Mapping[str, Any] = field(default_factory=dict)
    wiring: Wiring | None = None
    signals: Array | None = None
    summary: Mapping[str, Array] = field(default_factory=dict)
    comparisons: tuple[Comparison, ...] = ()
    verdict: Verdict | None = None
    reasons: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    unknowable: Unknowable | None = None
    ambiguities: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    model: str = ""
    backend: str = ""
    method: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: tuple[InputFile, ...] = ()
    versions: Mapping[str, str] = field(default_factory=dict)
    unrefined: Calibration | None = None

    def is_left_out(self, sensor: int) -> bool:
        """Whether a sensor took no part, and so has correction 1."""
        return (
            bool(self.status)
            and self.status[sensor] not in ("ok", "reversed")
            and bool(np.all(self.corrections[sensor] == 1))
        )

    @property
    def solvers(self) -> tuple[str, ...]:
        """The backends that ran, in order. `backend` is the one that was asked for."""
        return tuple(self.findings.get("solvers", ()))

    @property
    def off(self) -> tuple[str, ...]:
        """The sensors whose level or phase is plainly off the majority's, if the verdict is "apply"."""
        return tuple(self.findings.get("off", ()))

    @property
    def limits(self) -> Literal["pass", "fail", "undecided"] | None:
        """Whether the sensors, before correction, are inside the limits. It is None if none were set."""
        return self.findings.get("limits")

    @property
    def outside_limits(self) -> tuple[str, ...]:
        """The sensors that are surely outside the limits."""
        return tuple(self.findings.get("outside_limits", ()))

    @property
    def serial(self) -> str | None:
        """The unit's serial number, if one was given."""
        return self.findings.get("serial")

    @property
    def pointing_sigma_deg(self) -> float | None:
        """The standard error of the direction in which corrected microphones see a source straight ahead."""
        return self.findings.get("pointing_sigma_deg")

    @property
    def gains(self) -> Array:
        """Each sensor's response, 1 / correction, shaped like `corrections`."""
        return 1 / self.corrections
