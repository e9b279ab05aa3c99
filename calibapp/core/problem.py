"""What a model hands to a backend, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from calibapp.core.arrays import Array
from calibapp.core.operators import Operator

Unknown = Literal["both", "amplitude", "phase"]


@dataclass(frozen=True, eq=False)
class Problem:
    """measurements = diag(gains) operator signals + noise, with sparse signals.

    `measurements` is (sensors, signals). A missing sensor is a missing row, here and in the operator.
    `unknown` says which part of the gains is sought; the model has divided the known part out.
    `exact` asks the convex programs for their noiseless form, unless the user gives a noise level.
    `steering` marks atoms that are samples of a continuum, so that neighbours can be nearly alike.
    `preferred` names the backends that `auto` should try, in order, when the model knows best.
    `repeats` is how many such problems the model will pose, for estimates of the time.
    `scenes` has a number for each signal; those with the same number hold the same atoms.
    """

    measurements: Array
    operator: Operator
    unknown: Unknown = "both"
    exact: bool = False
    steering: bool = False
    preferred: tuple[str, ...] = ()
    repeats: int = 1
    scenes: Array | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """(sensors, atoms, signals): the paper's M, N and L."""
        return (*self.operator.shape, self.measurements.shape[1])

    @property
    def is_real(self) -> bool:
        """Whether gains and signals are real, with signs in place of phases."""
        return self.operator.is_real and not np.iscomplexobj(self.measurements)

    @cached_property
    def matrix(self) -> Array:
        """The operator as a dense matrix."""
        return self.operator.dense()


@dataclass(frozen=True, eq=False)
class Solution:
    """A backend's answer: `gains` (sensors,) and `signals` (atoms, signals), up to one shared factor.

    `method` is a sentence for the user that says what ran; it names every fallback.
    `backend` is filled in by the pipeline, or by a backend that delegates. That one lists in `tried` all that it ran.
    """

    gains: Array
    signals: Array
    method: str
    converged: bool = True
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    backend: str = ""
    tried: tuple[str, ...] = ()
