"""From the covariances of a recording's parts to a table, by the backend `redundant`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from calibapp.plugin import DB_PER_NEPER, TINIEST, Array, Calibration, Estimate, Monitor, Run, Stretches
from calibapp_arrays.fitting.narrowband.redundant.backend import redundant_problem
from calibapp_arrays.fitting.narrowband.redundant.baselines import Baselines
from calibapp_arrays.fitting.narrowband.redundant.evidence import weigh
from calibapp_arrays.fitting.narrowband.redundant.fit import as_coherence, changes, modelled
from calibapp_arrays.fitting.narrowband.searching.tilt import smallest_shift
from calibapp_arrays.fitting.narrowband.snapshots import is_cross_spectral
from calibapp_arrays.physics.ambiguity import bearings, path_of_shift, statements, unknowable
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.maps import beam_maps

_PARTS = 16  # their scatter gives the noise within a third
_FEWEST_PARTS = 4  # fewer show nothing of the noise
_FEWEST_SNAPSHOTS = 4  # for each sensor; in fewer, no two sources look independent


@dataclass(frozen=True, eq=False)
class Parts:
    """`sums` (parts, sensors, sensors) of products, over stretches that start at snapshot `times` of `takes`."""

    sums: Array
    takes: Array
    times: Array
    files: tuple[str, ...]

    @classmethod
    def of(cls, stacks: Sequence[Array], files: Sequence[str]) -> Parts | None:
        """From each take's stack of snapshots or of covariances. None if there are too few snapshots."""
        found, count = [], 0.0
        for take, stack in enumerate(stacks):
            is_matrices = is_cross_spectral(stack)
            columns = stack if is_matrices else np.hstack(list(stack)).T
            count += np.inf if is_matrices else len(columns)
            edges = np.unique(np.linspace(0, len(columns), -(-_PARTS // len(stacks)) + 1).astype(int))
            for start, end in pairwise(edges):
                some = columns[start:end]
                found.append(
                    (some.sum(axis=0) if is_matrices else some.T @ some.conj().astype(complex), take, start + 1)
                )
        if count < _FEWEST_SNAPSHOTS * stacks[0].shape[1]:
            return None
        sums, takes, times = map(np.array, zip(*found, strict=True))
        return cls(sums / (np.abs(sums).max() + TINIEST), takes, times, tuple(files))


def redundant_estimate(
    parts: Parts,
    baselines: Baselines,
    aperture: Aperture,
    wavenumber: float,
    blank: Calibration,
    run: Run,
    monitor: Monitor,
) -> Estimate:
    """`blank` names the sensors and the frequency."""
    sums = parts.sums[:, run.kept][..., run.kept]
    is_used = run.uses(parts.takes, parts.times) & sums.any(axis=(1, 2))
    sums = sums[is_used]
    covariance = sums.sum(axis=0)
    corrections = 1 / run.solve(redundant_problem(covariance, baselines), monitor.part(0, 0.4)).gains
    shift = smallest_shift(aperture, wavenumber, corrections, np.zeros((1, aperture.dimensions + 1)), False)
    corrections = corrections * np.exp(1j * wavenumber * path_of_shift(aperture, shift))

    values, vectors = np.linalg.eigh(covariance)
    columns = (vectors * np.sqrt(np.maximum(values, 0))).T
    each, wavenumbers = np.tile(corrections, (len(columns), 1)), np.full(len(columns), wavenumber)
    findings, caveats = bearings("")
    calibration = replace(
        blank,
        corrections=corrections[:, None],
        comparisons=(beam_maps(aperture, columns, each, wavenumbers, 0.0),),
        findings=findings,
        unknowable=unknowable(aperture, False, "", wavenumber),
        ambiguities=statements(aperture, False, ""),
        method="The table is `redundant`'s own, with the smallest tilt that fits. It was not refined.",
    )

    coherence, levels = as_coherence(covariance)
    gains, shares = 1 / (corrections * levels), np.trace(sums, axis1=1, axis2=2).real / covariance.trace().real
    deviations = sums / np.outer(levels, levels) - shares[:, None, None] * coherence
    scatter = deviations / np.sqrt(1 - shares @ shares) if len(sums) >= _FEWEST_PARTS else deviations[:0]
    evidence = weigh(baselines, coherence, scatter, gains, levels, monitor.part(0.4, 1, "Checking"))
    assert evidence.level and evidence.phase
    errors = changes(baselines, deviations, modelled(baselines, coherence, gains, baselines.paired), baselines.paired)
    stretches = Stretches(
        errors / shares[:, None],
        shares,
        np.arange(len(sums)),
        np.zeros((len(sums), 0)),
        parts.takes[is_used],
        parts.times[is_used].astype(float),
        parts.files,
        "snapshot {:.0f}".format,
    )
    calibration = replace(
        calibration, sigma_db=DB_PER_NEPER * evidence.level.sigma, sigma_deg=np.degrees(evidence.phase.sigma)
    )
    return Estimate(calibration, replace(evidence, stretches=stretches, caveats=caveats + evidence.caveats))
