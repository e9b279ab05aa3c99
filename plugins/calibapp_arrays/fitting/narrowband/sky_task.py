"""Calibration from one look at a sky of listed sources."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    TINIEST,
    Array,
    Calibration,
    Comparison,
    DenseOperator,
    Doubt,
    Estimate,
    Evidence,
    InputError,
    Monitor,
    Problem,
    Resolved,
    Run,
    Task,
    Term,
    Wiring,
    centred_logs,
    power,
    resolve_terms,
)
from calibapp_arrays.fitting.narrowband.sky import SkyFit, alternate, fit_sky, log_gain_covariance
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import bearings, statements
from calibapp_arrays.physics.aperture import Aperture

_FOLDS, _FOLD_ROUNDS = 8, 40
_MOST_CELLS = 2**25  # baselines x unknowns
_WORST_HELD_OUT = 0.6  # of the visibilities' power. A wrong list leaves over 0.9
# Unlisted emission is alike on all of a sensor's baselines. These shares of its size pass into a level and a phase.
# Set so that sigma covers the distance from the public LOFAR station's own table.
_UNLISTED = (0.25, 0.15)
_TOLERABLE = 0.3  # unlisted emission always leaves levels rough, and the phases are worth having
_BETTER = "List all the bright sources, and check their directions, the time of the recording and the geometry's axes."
_METHOD = (
    "No backend was used, as the directions are given. Gains and the sources' powers were fitted in turn to the "
    "covariance without its diagonal, with short baselines weighted down as far as they misfit."
)
_DEAD = 1e-5  # of the usual input's power on its baselines, 50 dB down


class SkyTask(Task):
    """One complex gain per sensor."""

    def __init__(self, rig: Rig, covariance: Array, frequency: float, notes: tuple[str, ...]) -> None:
        sensors, sources = len(covariance), len(rig.anchors)
        if sensors**2 / 2 * (2 * sensors + sources) > _MOST_CELLS:
            cause = f"{sources} sources and {sensors} sensors are too many for one sky fit"
            raise InputError(rig.anchors[0].path, cause, "List the brightest, or pick up to 256 channels.")
        self._rig, self._frequency, self._wavenumber = rig, frequency, 2 * np.pi * frequency / rig.speed
        self._covariance = covariance / np.abs(covariance).max()
        self.sensors, self.positions, self.notes = rig.sensors, rig.positions, notes
        sizes = power(self._covariance - np.diag(self._covariance.diagonal())).sum(axis=1)
        self.faults = {int(index): "dead" for index in np.flatnonzero(sizes <= _DEAD * np.quantile(sizes, 0.75))}

    def wiring(self, kept: Array) -> Wiring:
        return self._rig.wiring

    def typical_problems(self) -> tuple[Problem, ...]:
        steering = self._steering(self._aperture(np.arange(len(self.sensors))))
        return (Problem(self._covariance, DenseOperator(steering.T), steering=True),)

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        aperture, covariance = self._aperture(run.kept), self._covariance[np.ix_(run.kept, run.kept)]
        steering = self._steering(aperture)
        fit = fit_sky(covariance, steering, aperture.distances * self._wavenumber / (2 * np.pi), monitor.part(0, 0.6))
        influences, held_out = _cross_validated(covariance, steering, fit, monitor.part(0.6, 1, "Checking"))
        reason = (
            f"The listed sources leave {min(held_out, 1):.0%} of the visibilities unexplained, on baselines left "
            "out of the fit."
        )
        doubts = (Doubt(reason, _BETTER),) * (held_out > _WORST_HELD_OUT)
        level, phase = _resolved(covariance, steering, fit, influences, held_out, run.refine and not doubts)
        corrections = np.exp(level.values + 1j * phase.values)
        calibration = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=corrections,
            frequencies=np.array([self._frequency]),
            comparisons=(self._images(aperture, covariance, corrections[:, 0]),),
            findings=bearings("direction")[0],
            ambiguities=statements(aperture, False, "direction")[:2],
            method=_METHOD + " Levels were shrunk by their uncertainty." * (run.refine and not doubts),
            diagnostics={
                "speed": self._rig.speed,
                "held_out_misfit": held_out,
                "source_powers": fit.powers / max(fit.powers.max(), TINIEST),
            },
        )
        if not run.assess:
            return Estimate(calibration)
        rests = (
            f"The table rests on the listed directions, of which {np.sum(fit.powers > 0)} of {len(steering)} were seen."
        )
        evidence = Evidence(
            doubts,
            (reason,),
            tolerable_sigma=_TOLERABLE,
            advice=_BETTER,
            level=level,
            phase=phase,
            groups="sets of baselines",
            caveats=(rests,),
        )
        return Estimate(
            replace(calibration, sigma_db=DB_PER_NEPER * level.sigma, sigma_deg=np.degrees(phase.sigma)), evidence
        )

    def _aperture(self, kept: Array) -> Aperture:
        """In all three dimensions, since the directions are known in all three."""
        flat, positions = self._rig.aperture(kept, self._wavenumber), self._rig.positions[kept]
        return replace(flat, points=positions - flat.centre, axes=np.eye(3))

    def _steering(self, aperture: Aperture) -> Array:
        return aperture.steering(np.array([anchor.place(aperture) for anchor in self._rig.anchors]), self._wavenumber)

    def _images(self, aperture: Aperture, covariance: Array, corrections: Array) -> Comparison:
        axis = np.linspace(-1, 1, 101)
        east, north = (values.ravel() for values in np.meshgrid(axis, axis))
        above = east**2 + north**2 < 1
        places = np.column_stack([east, north, np.sqrt(above * (1 - east**2 - north**2)), 0 * east])
        steering = aperture.steering_over(places, np.array([self._wavenumber]))[0]
        pair = np.array([covariance, covariance * np.outer(corrections, corrections.conj())]) * (
            1 - np.eye(len(covariance))
        )
        images = (
            np.sum((steering.conj() @ (pair / np.abs(pair).sum(axis=(1, 2), keepdims=True))) * steering, axis=2).real
            * above
        )
        before, after = 10 * np.log10(np.maximum(images, images.max() / 100)).reshape(2, len(axis), -1)
        return Comparison("The sky", "map", before, after, axis, "Direction cosine, x", axis, "Direction cosine, y")


def _cross_validated(covariance: Array, steering: Array, fit: SkyFit, monitor: Monitor) -> tuple[Array, float]:
    """The jackknife's influences over sets of baselines, and the share unexplained in each when it is left out."""
    numbers = np.random.default_rng(0).permutation(len(covariance))
    folds, changes, misfit = (numbers[:, None] + numbers) % _FOLDS, [], 0.0
    for fold in range(_FOLDS):
        monitor.report(fold / _FOLDS)
        other = alternate(covariance, steering, replace(fit, weights=fit.weights * (folds != fold)), _FOLD_ROUNDS)
        changes.append(centred_logs(other.gains / fit.gains + TINIEST))
        misfit += np.sum(fit.weights * (folds == fold) * power(covariance - other.model))
    influences = (changes - np.mean(changes, axis=0)) * np.sqrt(1 - 1 / _FOLDS)
    return influences, float(misfit / np.sum(fit.weights * power(covariance)))


def _resolved(
    covariance: Array, steering: Array, fit: SkyFit, influences: Array, misfit: float, shrink: bool
) -> tuple[Resolved, Resolved]:
    """Levels tend to no correction, or to equal autocorrelations if the fit is nearer to those."""
    logs, sensors = -centred_logs(fit.gains + TINIEST), len(covariance)
    variances, own = log_gain_covariance(covariance, steering, fit).diagonal(), covariance.diagonal().real
    matched = -centred_logs(np.sqrt(own)).real if own.min() > 0 else np.zeros(sensors)
    of_level, of_phase = ({"unlisted": np.full(sensors, share**2 * misfit)} for share in _UNLISTED)
    centre = matched * (np.var(logs.real - matched) < np.var(logs.real) / 2)
    level = resolve_terms([Term(logs.real - centre, influences.real, variances[:sensors], of_level)], shrink=shrink)
    if centre.any():
        plain = resolve_terms([Term(logs.real, influences.real, variances[:sensors], of_level)], shrink=False)
        level = replace(plain, values=level.values + centre[:, None], sigma=level.sigma)
    return level, resolve_terms([Term(logs.imag, influences.imag, variances[sensors:], of_phase)], shrink=shrink)
