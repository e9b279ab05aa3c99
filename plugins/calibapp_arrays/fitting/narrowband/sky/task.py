"""Calibration from one look at a sky of listed sources."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import (
    DB_PER_NEPER,
    TINIEST,
    Array,
    Benefit,
    Calibration,
    Check,
    Comparison,
    Estimate,
    Evidence,
    InputError,
    Monitor,
    Problem,
    Resolved,
    Run,
    Task,
    Term,
    Unknowable,
    Wiring,
    at_most,
    centred_logs,
    power,
    resolve_terms,
    rms,
)
from calibapp_arrays.fitting.mirrors import mirror_in_words, mirrors
from calibapp_arrays.fitting.narrowband.sky.fit import (
    SkyFit,
    alternate,
    first_fit,
    fit_powers,
    fit_sky,
    log_gain_covariance,
    source_influences,
)
from calibapp_arrays.loading.rig import Rig
from calibapp_arrays.physics.ambiguity import bearings, statements
from calibapp_arrays.physics.aperture import Aperture

_FOLDS = 8
_FOLD_ROUNDS = 40
_MOST_CELLS = 2**25  # baselines x unknowns
_WORST_HELD_OUT = 0.6  # of what chance leaves unexplained, which a wrong list leaves too
_SIGMAS = 6  # by which a mirror image must fit better. A misfit is known to 1 / sqrt(baselines) of itself
_EXACT = 0.01  # a smaller misfit is as good as none
_BETTER = "List all the bright sources, and check their directions, the time of the recording and the geometry's axes."
_METHOD = (
    "No backend was used, as the directions are given. Gains and the sources' powers were fitted in turn to the "
    "covariance without its diagonal, with short baselines weighted down as far as they misfit."
)
_SIGMA_PER_MEDIAN = 1.48  # for normal errors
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
        return ()

    def estimate(self, run: Run, monitor: Monitor) -> Estimate:
        aperture, covariance = self._aperture(run.kept), self._covariance[np.ix_(run.kept, run.kept)]
        steering = self._steering(aperture)
        lengths = aperture.distances * self._wavenumber / (2 * np.pi)
        fit = fit_sky(covariance, steering, lengths, monitor.part(0, 0.5))
        influences, benefit = _cross_validated(covariance, steering, fit, monitor.part(0.5, 0.8, "Checking"))
        held_out = float(np.mean(benefit.after)) / 100
        level, phase = _resolved(covariance, steering, fit, influences, held_out)
        corrections = np.exp(level.values + 1j * phase.values)
        calibration = Calibration(
            sensors=tuple(self.sensors[index] for index in run.kept),
            corrections=corrections,
            frequencies=np.array([self._frequency]),
            comparisons=(self._images(aperture, covariance, corrections[:, 0]),),
            findings=bearings("direction")[0],
            ambiguities=statements(aperture, False, "direction")[:2],
            unknowable=Unknowable(),
            method=_METHOD,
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
            checks=self._check_list(aperture, covariance, lengths, held_out, monitor.part(0.8, 1)),
            benefit=benefit,
            advice=_BETTER,
            level=level,
            phase=phase,
            groups="sets of baselines",
            caveats=(rests,),
        )
        return Estimate(
            replace(calibration, sigma_db=DB_PER_NEPER * level.sigma, sigma_deg=np.degrees(phase.sigma)), evidence
        )

    def _check_list(
        self, aperture: Aperture, covariance: Array, lengths: Array, held_out: float, monitor: Monitor
    ) -> tuple[Check, ...]:
        """Whether the listed sources are the ones in this sky. A few can fit fairly well even in a mirror."""
        upright = [one for one in mirrors() if one[2, 2] == 1 and one[0, 0] + one[1, 1] > -2]
        tried, left = [np.eye(3), -np.eye(3), *upright], []
        for index, matrix in enumerate(tried):
            fit = first_fit(covariance, self._steering(aperture, matrix), lengths, monitor.share(index, len(tried)), 1)
            left.append(fit.unexplained(covariance, fit.weights) + _EXACT)
        best = 1 + int(np.argmin(left[1:]))
        limit = left[best] * (1 + _SIGMAS / np.sqrt(np.count_nonzero(fit.weights) / 2))
        finding = f"The best mirror image of the list leaves {left[best]:.0%} unexplained, and the list {left[0]:.0%}."
        unmirrored = at_most("mirror", left[0], limit, finding, *mirror_in_words(tried[best], aperture, True))
        # Gains can fit any one source, so of several the worst mirror image shows what chance leaves.
        by_chance = max(left) if len(self._rig.anchors) > 1 else 1.0
        finding = f"The listed sources leave {min(held_out, 1):.0%} of the visibilities unexplained."
        return unmirrored, at_most(
            "known sources", held_out, _WORST_HELD_OUT * by_chance, finding, "The list does not fit this sky.", _BETTER
        )

    def _aperture(self, kept: Array) -> Aperture:
        """In all three dimensions, since the directions are known in all three."""
        flat, positions = self._rig.aperture(kept, self._wavenumber), self._rig.positions[kept]
        return replace(flat, points=positions - flat.centre, axes=np.eye(3))

    def _steering(self, aperture: Aperture, mirror: Array | None = None) -> Array:
        places = np.array([anchor.place(aperture) for anchor in self._rig.anchors])
        if mirror is not None:
            places[:, :-1] = places[:, :-1] @ mirror
        return aperture.steering(places, self._wavenumber)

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


def _cross_validated(covariance: Array, steering: Array, fit: SkyFit, monitor: Monitor) -> tuple[Array, Benefit]:
    """The jackknife's influences over sets of baselines, and the share unexplained in each when it is left out."""
    numbers = np.random.default_rng(0).permutation(len(covariance))
    folds, changes, shares = (numbers[:, None] + numbers) % _FOLDS, [], []
    for fold in np.unique(folds[fit.weights > 0]):
        monitor.report(fold / _FOLDS)
        weights = fit.weights * (folds != fold)
        other = alternate(covariance, steering, replace(fit, weights=weights), _FOLD_ROUNDS)
        uncorrected = replace(other, model=(steering.T * fit_powers(covariance, steering, weights)) @ steering.conj())
        changes.append(centred_logs(other.gains / fit.gains + TINIEST))
        shares.append([one.unexplained(covariance, fit.weights * (folds == fold)) for one in (uncorrected, other)])
    influences = (changes - np.mean(changes, axis=0)) * np.sqrt(1 - 1 / len(changes))
    before, after = 100 * np.transpose(shares)
    return influences, Benefit("the unexplained share of the visibilities", before, after, "%")


def _resolved(
    covariance: Array, steering: Array, fit: SkyFit, influences: Array, misfit: float
) -> tuple[Resolved, Resolved]:
    """Nothing is shrunk, since held-out baselines test the table as it is."""
    logs, by_source = -centred_logs(fit.gains + TINIEST), source_influences(covariance, steering, fit)
    noises, ones = np.split(log_gain_covariance(covariance, steering, fit).diagonal(), 2), np.ones(len(logs))
    of_level, of_phase = ({"sources": ones * len(steering) * rms(part(by_source)) ** 2} for part in (np.real, np.imag))
    if (own := covariance.diagonal().real).min() > 0:
        # Levels that are at odds with the autocorrelations mean unequal noise, or unlisted emission. That can be the
        # cause only as far as there is a misfit.
        apart = logs.real + np.log(own) / 2
        spread = _SIGMA_PER_MEDIAN * np.median(np.abs(apart - np.median(apart)))
        of_level["unlisted"] = ones * min(spread**2, misfit / 2)
    level = resolve_terms([Term(logs.real, influences.real, noises[0], of_level)], shrink=False)
    return level, resolve_terms([Term(logs.imag, influences.imag, noises[1], of_phase)], shrink=False)
