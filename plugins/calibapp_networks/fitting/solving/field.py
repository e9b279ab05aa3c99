"""Gains of nodes that are spread through a smooth field, by maximum likelihood. It minimises

    steps x (log det C + trace(C^-1 S)) / 2 + prior x |log g|^2 / 2,    C = diag(g) K diag(g) + noise I

by Fisher scoring. S is the readings' `covariance`, g the gains and K the field's covariance, from a `Family`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from calibapp.plugin import TINIEST, Array, Monitor
from calibapp_networks.physics.modes import Family, families

_CHOICE_NODES = 90
_STEPS = 60
_SETTLED = 0.02  # in the log likelihood
_MANY_NODES = 300  # so many start from a smaller fit
_FEW_STEPS = 6  # and their gains settle at once
_FIELD_CHARGE = 4.0  # in twice the log likelihood, which chance passes one time in twenty
_LOWEST = -25.0  # log variance of a mode that is switched off


@dataclass(frozen=True, eq=False)
class FieldFit:
    """covariance = diag(g) K diag(g) + noise, for the field's covariance K from `family`.

    `values` are the log gains, the modes' log variances, those of the kernel and of the noise, and the shape.
    `variances` are those of the log gains. A lower `score` is a better model.
    `divergence` is twice the Kullback-Leibler divergence from the data's covariance.
    """

    family: Family
    values: Array
    field: Array
    noise: float
    variances: Array
    score: float
    divergence: float

    @property
    def gains(self) -> Array:
        return np.exp(self.values[: len(self.field)])


def likeliest_family(covariance: Array, points: Array, steps: float, start: Array, monitor: Monitor) -> FieldFit:
    """The best of the families' fits. `covariance` is worth `steps` independent time steps.

    A large network is judged on some of its nodes, and only the winner is fitted to all.
    """
    candidates = families(points)
    some = np.unique(np.linspace(0, len(points) - 1, _CHOICE_NODES).astype(int))
    fits = [
        fit_family(
            family,
            covariance[np.ix_(some, some)],
            points[some],
            steps,
            start[some],
            monitor.part(0, 0.7).share(index, len(candidates)),
        )
        for index, family in enumerate(candidates)
    ]
    best = min(fits, key=lambda fit: fit.score)
    if len(some) == len(points):
        return best
    family = best.family
    family.shape = best.values[len(best.values) - len(family.shape) :]
    model = _Likelihood(covariance, points, family, steps)
    return model.maximise(model.first_values(start, best.values[len(some) :]), monitor.part(0.7, 1))


def fit_family(
    family: Family, covariance: Array, points: Array, steps: float, start: Array, monitor: Monitor
) -> FieldFit:
    """The likeliest gains and field within one family."""
    model = _Likelihood(covariance, points, family, steps)
    return model.maximise(model.first_values(start), monitor)


def gain_precision(log_swings: Array) -> float:
    """Of the log gains' prior. They differ no more than the nodes' swings do, wherever the nodes stand."""
    return 1 / max(float(np.var(log_swings)), 1e-3)


class _Likelihood:
    def __init__(self, covariance: Array, points: Array, family: Family, steps: float) -> None:
        self._scale = float(np.exp(np.mean(np.log(covariance.diagonal()))))
        self._sample, self._points, self._family, self._steps = (covariance / self._scale, points, family, steps)
        self._nodes, self._modes = len(points), family.modes(points, family.shape).shape[1]
        self._prior = gain_precision(np.log(covariance.diagonal()) / 2)

    def first_values(self, start: Array, rest: Array | None = None) -> Array:
        """`rest` are all values but the gains, from a fit to fewer nodes."""
        swings = np.log(self._sample.diagonal()) / 2
        given = np.log(np.abs(start)) - np.mean(np.log(np.abs(start)))
        modes = self._family.modes(self._points, self._family.shape)
        starts = []
        for logs in (given, swings):
            levelled = self._sample / np.exp(logs[:, None] + logs)
            solver = np.linalg.solve(modes.T @ modes + 0.01 * self._nodes * np.eye(self._modes), modes.T)
            variances = np.log(np.einsum("km,mn,kn->k", solver, levelled, solver) + 1e-4)
            starts.append(np.concatenate([logs, variances, np.log([0.5, 0.03]), self._family.shape]))
        if rest is not None and len(rest) == len(starts[0]) - self._nodes:
            starts += [np.append(logs, rest) for logs in (given, swings)]
        return min(starts, key=self._cost)

    def maximise(self, values: Array, monitor: Monitor) -> FieldFit:
        """Fisher scoring, damped whenever a step fails."""
        cost, damping = self._cost(values), 1e-3
        for step in range(_STEPS if self._nodes <= _MANY_NODES else _FEW_STEPS):
            monitor.report(step / _STEPS)
            gradient, information = self._derivatives(values)
            for _ in range(8):
                move = -np.linalg.solve(information + np.diag(damping * information.diagonal() + 0.1), gradient)
                trial = np.maximum(values + np.clip(move, -1.5, 1.5), _LOWEST)
                if (trial_cost := self._cost(trial)) < cost:
                    break
                damping = max(damping * 8, 1e-5)
            else:
                break
            values, cost, gained, damping = trial, trial_cost, cost - trial_cost, damping / 8
            if gained < _SETTLED * max(self._nodes / _CHOICE_NODES, 1) ** 2:
                break
        nodes = self._nodes
        field, noise = self._field(values), float(np.exp(values[nodes + self._modes + 1]))
        covariance = np.linalg.inv(information + 0.1 * np.eye(len(values)))[:nodes, :nodes]
        in_use = np.sum(information.diagonal()[nodes:] > 1)
        misfit = (2 * cost - self._prior * np.sum(values[:nodes] ** 2)) / self._steps
        return FieldFit(
            self._family,
            values,
            field,
            noise,
            np.maximum(covariance.diagonal() - 2 * covariance.mean(axis=1) + covariance.mean(), 0),
            float(cost + 0.5 * in_use * np.log(self._steps + 1)),
            float(misfit - np.linalg.slogdet(self._sample)[1] - nodes),
        )

    def _field(self, values: Array) -> Array:
        variances = np.exp(values[self._nodes : self._nodes + self._modes + 1])
        shape = values[self._nodes + self._modes + 2 :]
        modes, kernel = self._family.modes(self._points, shape), self._family.kernel(self._points, shape)
        return (modes * variances[:-1]) @ modes.T + (0 if kernel is None else variances[-1] * kernel)

    def _parts(self, values: Array) -> tuple[Array, Array]:
        gains = np.exp(values[: self._nodes])
        signal = gains[:, None] * self._field(values) * gains
        return signal, signal + (np.exp(values[self._nodes + self._modes + 1]) + 1e-8) * np.eye(self._nodes)

    def _cost(self, values: Array) -> float:
        model = self._parts(values)[1]
        # NumPy alone: SciPy has a BLAS of its own, and the two pools of threads would take turns to spin.
        try:
            misfit = 2 * np.log(np.linalg.cholesky(model).diagonal()).sum() + np.trace(
                np.linalg.solve(model, self._sample)
            )
        except np.linalg.LinAlgError:
            return np.inf
        if not np.isfinite(misfit):
            return np.inf
        return float(self._steps * misfit + self._prior * np.sum(values[: self._nodes] ** 2)) / 2

    def _derivatives(self, values: Array) -> tuple[Array, Array]:
        """The cost's gradient and Fisher's information. A gain or a mode changes the covariance by low rank."""
        nodes, first = self._nodes, self._nodes + self._modes
        signal, model = self._parts(values)
        inverse = np.linalg.inv(model)
        surprise = inverse - inverse @ self._sample @ inverse
        modes = self._family.modes(self._points, values[first + 2 :]) * np.exp(
            values[:nodes, None] + values[nodes:first] / 2
        )
        passed, whitened = inverse @ signal, inverse @ modes
        changes = [(self._parts(values + 1e-7 * row)[1] - model) / 1e-7 for row in np.eye(len(values))[first:]]
        # These serve only the information, which need not be exact.
        single = np.float32 if nodes > _CHOICE_NODES and np.trace(inverse) * np.trace(model) < 1e4 * nodes**2 else float
        halves = inverse.astype(single) @ np.array(changes, single)
        wholes = halves @ inverse.astype(single)
        gradient = np.concatenate(
            [
                2 * np.sum(surprise * signal, axis=1),
                np.sum(modes * (surprise @ modes), axis=0),
                [np.sum(surprise * change) for change in changes],
            ]
        )
        gain_mode = 2 * whitened * (signal @ whitened)
        gain_other, mode_other = (2 * np.sum(wholes * signal, axis=2).T, np.sum(modes * (wholes @ modes), axis=1).T)
        information = np.block(
            [
                [2 * (passed * passed.T + inverse * (signal @ passed)), gain_mode, gain_other],
                [gain_mode.T, (modes.T @ whitened) ** 2, mode_other],
                [gain_other.T, mode_other.T, np.einsum("aij,bji->ab", halves, halves, optimize=True)],
            ]
        )
        prior = self._prior * (np.arange(len(values)) < nodes)
        return self._steps / 2 * gradient + prior * values, self._steps / 2 * information + np.diag(prior)


def sensor_shares(field: Array, values: Array, most: float = np.inf) -> tuple[Array, Array]:
    """The matrix that takes from the nodes' `values` what is each one's own, and the variance of that.

    The rest lies in the patterns of the covariance `field`, at the likeliest strength up to `most` times its own.
    """
    centred = null_space(np.ones((1, len(values))))  # their mean says nothing
    strengths, patterns = np.linalg.eigh(centred.T @ field @ centred)
    patterns = centred @ patterns
    peak, seen = max(strengths.max(), TINIEST), patterns.T @ values
    ratios = np.append(0, np.logspace(-1, 7, 33))
    spectra = 1 + ratios[:, None] * np.maximum(strengths, 0) / peak
    scales = np.mean(seen**2 / spectra, axis=1) + TINIEST
    costs = len(seen) * np.log(scales) + np.log(spectra).sum(axis=1) + _FIELD_CHARGE * (ratios > 0)
    best = int(np.argmin(np.where(ratios * scales <= most * peak, costs, np.inf)))
    shares = 1 / spectra[best]
    return (patterns * shares) @ patterns.T, scales[best] * patterns**2 @ (1 - shares)
