"""What a model reports about its own answer. calibapp turns this into the verdict."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from calibapp.core.arrays import Array, centred_logs, rms
from calibapp.core.calibration import Calibration
from calibapp.core.checks import Check

Fault = Literal["dead", "noise-only", "clipped", "unstable", "misplaced", "unplaced", "reversed", "duplicate"]

DB_PER_NEPER = 8.685889638065037

FLAG_MEANINGS = {
    "dead": "gives no signal",
    "noise-only": "records only noise",
    "clipped": "is clipped",
    "unstable": "changes during the recording",
    "misplaced": "does not fit its position (swapped cables?)",
    "duplicate": "is a duplicate of another channel",
    "unplaced": "has no position in the geometry",
    "reversed": "has reversed polarity, which the table corrects",
    "excluded": "was excluded as asked",
}


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust a result, and what to do about it. It counts as a `Check` that has failed."""

    reason: str
    advice: str


@dataclass(frozen=True)
class Sensitivity:
    """What a sound calibrator shows: the output of `sensor` for one pascal, at `frequency` in Hz.

    `full_scale` is the largest output that can be recorded, if there is one.
    """

    sensor: str
    per_pascal: float
    frequency: float
    full_scale: float | None = None


@dataclass(frozen=True, eq=False)
class Resolved:
    """The levels or the phases of a table, as `resolve_terms` gives them.

    `values` and `sigma` are (sensors, frequencies), in nepers or radians. `measurement_sigma` is the RMS uncertainty
    with the main term unshrunk, and `variances` says where it comes from. A part that is not `is_kept` is all zero; one
    that `is_clear` justifies a table. Of `tested` groups, `helped` fit the others' estimate better than no correction.
    `held_out` has each one's mean square error without and with that estimate. `significance` is the values' size in
    sigmas, lowered where they could yet do harm. If the part is corrected in only some of the table, `band` says
    where, in Hz.
    """

    values: Array
    sigma: Array
    measurement_sigma: float
    is_kept: bool
    is_clear: bool
    helped: int
    tested: int
    variances: Mapping[str, float]
    held_out: tuple[Array, Array] | None = None
    significance: float = 0.0
    band: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Benefit:
    """The field's own `measure` of error, such as "the RMSE", on groups that the table was not fitted to.

    `before` and `after` hold one value for each group, and lower is better. A fall of under `negligible` is none.
    """

    measure: str
    before: Array
    after: Array
    unit: str = ""
    negligible: float = 0.0


@dataclass(frozen=True, eq=False)
class Stretches:
    """What each short stretch of the input says on its own. calibapp tests whether they agree.

    `errors` (stretches, sensors) is the relative error that the table leaves there, as level + 1j x phase, and
    `weights` the inverse of its variance, in any unit. Stretches in one of the `groups` are not independent. `places`
    (stretches, count) are whatever changes the errors of sound input too, such as the source's direction.
    `takes` index the `files`, and `when` puts one of the `times` into words. An RMS difference under `tolerance` does
    not matter. A model that `can_leave_out` stretches does so as `Run.uses` says.
    """

    errors: Array
    weights: Array
    groups: Array
    places: Array
    takes: Array
    times: Array
    files: tuple[str, ...]
    when: Callable[[float], str] = "{:.1f} s".format
    tolerance: float = 0.04
    can_leave_out: bool = True


@dataclass(frozen=True)
class Evidence:
    """What the verdict is made from. Sizes are RMS relative errors of a gain.

    Of the input: `checks` test what the user declared, `stretches` are compared with each other, and `faults` are
    indexed like the estimate's sensors. Each of the `doubts` is a check that failed.

    Of the table: `level` and `phase` are what `resolve_terms` found, from `group_count` independent `groups` such as
    "source positions". Their error on held-out groups is called `measure`. A model that has a more direct test
    gives a `benefit`, or just whether it `helps`. `offset_size` and `offset_sigma` cover all else that the result
    corrects, as shares of the signal, and `offset_scale` turns those into words: (2.5, "°C"). `idle_phases` are radians
    in the corrections that correct nothing. An error under `tolerable_sigma` is small enough to be left, and
    corrections under `negligible` are not worth loading. `open_sigma` is the part of the levels' and the phases' sigma
    that is for what the table leaves alone and says so, such as a tilt that nothing showed. It is not held against it.

    For the user: `caveats` say what a usable table is not good for, and `support` what else speaks for it. `advice`
    says what would shrink the uncertainty, and `remedies` replace it for the largest source of that, by its name.
    """

    doubts: tuple[Doubt, ...] = ()
    support: tuple[str, ...] = ()
    faults: Mapping[int, Fault] = field(default_factory=dict)
    offset_size: float = 0.0
    offset_sigma: float = 0.0
    tolerable_sigma: float = 0.15
    advice: str = "Record for longer, with the sources in more places."
    idle_phases: Array | None = None
    level: Resolved | None = None
    phase: Resolved | None = None
    groups: str = "groups"
    remedies: Mapping[str, str] = field(default_factory=dict)
    negligible: float = 0.003
    caveats: tuple[str, ...] = ()
    helps: bool | None = None
    checks: tuple[Check, ...] = ()
    stretches: Stretches | None = None
    group_count: float | None = None
    measure: str = "the gains' error"
    benefit: Benefit | None = None
    offset_scale: tuple[float, str] | None = None
    open_sigma: tuple[float, float] = (0.0, 0.0)

    @property
    def parts(self) -> tuple[Resolved, ...]:
        """Those of `level` and `phase` that are given."""
        return tuple(part for part in (self.level, self.phase) if part is not None)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model's answer. With `evidence`, the calibration must carry `sigma_db` and `sigma_deg`.

    calibapp sets the overall level and phase unless `level_fixed` or `phase_fixed` says that the model has.
    `referenced` says that the model has already tied the result to the run's reference sensor.
    `unrefined` is the backend's own table, if the calibration is a refinement of it, with the same tilt.
    """

    calibration: Calibration
    evidence: Evidence | None = None
    level_fixed: bool = False
    phase_fixed: bool = False
    referenced: bool = False
    unrefined: Calibration | None = None


def refinement_added(own: Array, refined: Array) -> str:
    """A sentence on how far the `refined` corrections lie from the backend's `own`, which have the same tilt."""
    logs = centred_logs(refined / own)
    phases = f" and {np.degrees(rms(logs.imag)):.1f} degrees" if np.iscomplexobj(own) else ""
    return f"The backend's own answer was {DB_PER_NEPER * rms(logs.real):.2f} dB{phases} RMS from the refined one."
