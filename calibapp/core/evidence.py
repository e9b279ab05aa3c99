"""What a model reports about its own answer. calibapp turns this into the verdict."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from calibapp.core.arrays import Array, centred_logs, rms
from calibapp.core.calibration import Calibration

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
    """A reason not to trust a result, and what to do about it. Any doubt makes the verdict "unreliable"."""

    reason: str
    advice: str


@dataclass(frozen=True, eq=False)
class Resolved:
    """The levels or the phases of a table, as `resolve_terms` gives them.

    `values` and `sigma` are (sensors, frequencies), in nepers or radians. `measurement_sigma` is the RMS uncertainty
    with the main term unshrunk, and `variances` says where it comes from. A part that is not `is_kept` is all zero; one
    that `is_clear` justifies a table. Of `tested` groups, `helped` fit the others' estimate better than no correction.
    """

    values: Array
    sigma: Array
    measurement_sigma: float
    is_kept: bool
    is_clear: bool
    helped: int
    tested: int
    variances: Mapping[str, float]


@dataclass(frozen=True)
class Evidence:
    """Checks that the fit could have failed. `support` lists those that it passed, as sentences.

    `faults` are indexed like the estimate's sensors. `offset_size` and `offset_sigma` are the offsets' RMS
    and uncertainty as shares of the signal. `advice` says what would shrink the uncertainty.
    `tolerable_sigma` is the largest RMS relative uncertainty at which a table is still of use.
    `idle_phases` are radians in the corrections that correct nothing, and so are no reason to apply them.
    `level` and `phase` are what `resolve_terms` found, from independent `groups` such as "source positions".
    `remedies` replace `advice` for the largest source of uncertainty, by its name. Corrections with an RMS relative
    size under `negligible` are not worth loading. `caveats` say what a usable table is not good for, and come first.
    `helps` says whether the table brings held-out data nearer to a reference, where that can be tested directly.
    """

    doubts: tuple[Doubt, ...] = ()
    support: tuple[str, ...] = ()
    faults: Mapping[int, Fault] = field(default_factory=dict)
    offset_size: float = 0.0
    offset_sigma: float = 0.0
    tolerable_sigma: float = 0.15
    advice: str = "Record more, and more varied, scenes."
    idle_phases: Array | None = None
    level: Resolved | None = None
    phase: Resolved | None = None
    groups: str = "groups"
    remedies: Mapping[str, str] = field(default_factory=dict)
    negligible: float = 0.003
    caveats: tuple[str, ...] = ()
    helps: bool | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model's answer. With `evidence`, the calibration must carry `sigma_db` and `sigma_deg`.

    calibapp sets the overall level and phase unless `level_fixed` or `phase_fixed` says that the model has.
    `referenced` says that the model has already tied the result to the run's reference sensor.
    """

    calibration: Calibration
    evidence: Evidence | None = None
    level_fixed: bool = False
    phase_fixed: bool = False
    referenced: bool = False


def refinement_added(own: Array, refined: Array) -> str:
    """A sentence on how far the `refined` corrections lie from the backend's `own`, which have the same tilt."""
    logs = centred_logs(refined / own)
    phases = f" and {np.degrees(rms(logs.imag)):.1f} degrees" * bool(np.iscomplexobj(own))
    return f"The backend's own answer was {DB_PER_NEPER * rms(logs.real):.2f} dB{phases} RMS from the refined one."
