"""A regular array at one frequency: sparsity first, and equal baselines where that leaves doubt."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, Calibration, Estimate, Monitor, Preview, Problem, Run, Task, Wiring, rms
from calibapp_arrays.fitting.narrowband.redundant.backend import NAME, redundant_problem
from calibapp_arrays.fitting.narrowband.redundant.baselines import Baselines
from calibapp_arrays.fitting.narrowband.redundant.estimate import Parts, redundant_estimate
from calibapp_arrays.fitting.narrowband.task import NarrowbandTask
from calibapp_arrays.fitting.narrowband.weighing.evidence import TESTABLE
from calibapp_arrays.loading.rig import Rig

_GOOD_ENOUGH = 0.03  # a sigma of 0.26 dB or 1.7 degrees, which few users would wait to improve


def regular_baselines(rig: Rig, kept: Array, wavenumber: float) -> Baselines | None:
    """None unless equal baselines can calibrate the `kept` sensors, and make use of all that the user gave."""
    aperture = rig.aperture(kept, wavenumber)
    if rig.anchors or rig.elevation is not None or rig.field == "near" or not aperture.is_free:
        return None
    return Baselines.if_regular(wavenumber * aperture.points)


class RegularTask(Task):
    """The `sparse` task, and the same recording's `parts`."""

    def __init__(self, sparse: NarrowbandTask, rig: Rig, parts: Parts, frequency: float) -> None:
        self._sparse, self._rig, self._parts, self._frequency = sparse, rig, parts, frequency
        self._wavenumber = 2 * np.pi * frequency / rig.speed
        self.sensors, self.positions, self.notes, self.faults = rig.sensors, rig.positions, sparse.notes, sparse.faults

    def wiring(self, kept: Array) -> Wiring:
        return self._rig.wiring

    def preview(self) -> Preview:
        return self._sparse.preview()

    def typical_problems(self) -> tuple[Problem, ...]:
        baselines = regular_baselines(self._rig, np.arange(len(self.sensors)), self._wavenumber)
        assert baselines is not None
        return *self._sparse.typical_problems(), redundant_problem(self._parts.sums[0], baselines)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        baselines = regular_baselines(self._rig, run.kept, self._wavenumber) if run.backend in ("auto", NAME) else None
        if baselines is None:
            return self._sparse.estimate(run, monitor)
        estimate = self._by_baselines if run.backend == NAME else self._best
        found = estimate(baselines, run, monitor)
        if run.assess:
            return found
        return replace(found, calibration=replace(found.calibration, sigma_db=None, sigma_deg=None), evidence=None)

    def _best(self, baselines: Baselines, run: Run, monitor: Monitor) -> Estimate:
        """Refining a scene that is too dense is slow, so the backend alone is asked first."""
        redundant = None
        if self._sparse.is_crowded(run, monitor.part(0, 0.1)):
            redundant = self._by_baselines(baselines, run, monitor.part(0.1, 0.2))
            if _is_sound(redundant) and _sigma(redundant) < _GOOD_ENOUGH:
                return redundant
        sparse = self._sparse.estimate(replace(run, assess=True), monitor.part(0.2, 0.9))
        if redundant is None and not (_is_sound(sparse) and _sigma(sparse) < _GOOD_ENOUGH):
            redundant = self._by_baselines(baselines, run, monitor.part(0.9, 1))
        return _better(sparse, redundant) if redundant else sparse

    def _by_baselines(self, baselines: Baselines, run: Run, monitor: Monitor) -> Estimate:
        blank = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=np.ones((len(run.kept), 1)),
            frequencies=np.array([self._frequency]),
            diagnostics={"solver": NAME, "field": "far", "speed": self._rig.speed},
        )
        aperture = self._rig.aperture(run.kept, self._wavenumber)
        return redundant_estimate(self._parts, baselines, aperture, self._wavenumber, blank, run, monitor)


def _better(sparse: Estimate, redundant: Estimate) -> Estimate:
    """A faulty sensor spoils the residual, so equal baselines that name one get another pass."""
    assert redundant.evidence is not None
    if _is_sound(redundant) and (not _is_sound(sparse) or _sigma(redundant) < _sigma(sparse)):
        return redundant
    if redundant.evidence.faults and not _is_sound(sparse):
        return redundant
    method = f"{sparse.calibration.method} Equal baselines were tried too, and gave no better table."
    return replace(sparse, calibration=replace(sparse.calibration, method=method))


def _is_sound(estimate: Estimate) -> bool:
    assert estimate.evidence is not None
    has_layouts = (estimate.evidence.group_count or np.inf) >= TESTABLE
    return has_layouts and all(check.passed for check in estimate.evidence.checks)


def _sigma(estimate: Estimate) -> float:
    assert estimate.evidence is not None
    return rms(np.array([part.measurement_sigma for part in estimate.evidence.parts]))
