"""A bundle adjustment: positions, delays and sources, fitted together to the arrivals.

    advance[g, m]  =  delay[m] - path(position[m], source[g]) + constant[g] + error[g, m]

It minimises the weighted squared errors, plus |position - given|^2 / s^2, by Gauss-Newton with the sources
eliminated. The spread s and the errors' scale are unknown, and are averaged over. Where sources stay on one side, a
position error cannot be told from a delay, and its prior widens the delays' uncertainty.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calibapp.plugin import ROUNDING, TINIEST, Array, rms
from calibapp_arrays.physics.propagation.free import paths, slopes

# A direction is of length 1 only within this, as reflections and a wrong wave speed stretch it.
_STRETCH = 0.02
_LONGEST_TURN = 0.3  # in one step: of a source in direction cosines, and of the sensors as a share of their spread
_NOISES = 40  # scales of the errors that are tried
_OUTLYING = 2.5  # times the median misfit; a worse source is weighted down to it
_ROUNDS = 12
_SETTLED = 1e-4  # of the array's radius


@dataclass(frozen=True, eq=False)
class Arrivals:
    """How early each source's sound is at each sensor: `advances` (sources, sensors), in metres.

    `information` (sources, sensors, sensors) is their inverse covariance. Each source is thought to be at
    1 / `nearness`, within `nearness_spread`. The delays along the columns of `fixed` are thought to be 0, within
    `fixed_spread`.
    """

    advances: Array
    information: Array
    nearness: Array
    nearness_spread: float
    fixed: Array
    fixed_spread: float


@dataclass(frozen=True, eq=False)
class Prior:
    """Positions are `centre` plus offsets along the first `axes` axes. `costs` are -log p of each of `spreads`."""

    centre: Array
    axes: int
    spreads: Array
    costs: Array


@dataclass(frozen=True, eq=False)
class Adjustment:
    """`places` are (u, q) in three dimensions. `covariance` is what the positions' uncertainty adds to the delays'.

    `spread` is the RMS of s, `sigma` the RMS uncertainty of a coordinate, `noise` the errors' variance as a multiple of
    what `information` implies, and `cost` the negative log evidence.
    """

    points: Array
    delays: Array
    places: Array
    covariance: Array | float = 0.0
    spread: float = 0.0
    sigma: float = 0.0
    noise: float = 1.0
    cost: float = np.inf


@dataclass(frozen=True, eq=False)
class _Equations:
    """For the delays, then the offsets axis by axis. `follow` gives the sources' steps for a step in those."""

    information: Array
    gradient: Array
    misfit: float
    count: float
    log_determinant: float
    follow: Callable[[Array], Array]


def adjust(arrivals: Arrivals, prior: Prior, start: Adjustment, rounds: int = _ROUNDS) -> Adjustment:
    """Iterate from `start`."""
    state, weights = start, np.ones(len(start.places))
    for index in range(rounds):
        for _ in range(3 if index == 0 else 1):
            state = replace(state, places=_moved(state.places, _source_terms(arrivals, state, weights)[-1]))
        if index > 1:
            state = _on_better_sides(arrivals, state) if prior.axes == state.points.shape[1] else state
            misfits = _misfits(arrivals, state)
            weights = np.minimum(1, _OUTLYING * np.median(misfits) / np.maximum(misfits, TINIEST))
        previous, state = state, _step(_equations(arrivals, state, weights, prior.axes), prior, state)
        if index > 2 and rms(state.points - previous.points) < _SETTLED * rms(state.points):
            break
    return state


def _residuals(arrivals: Arrivals, state: Adjustment) -> Array:
    return arrivals.advances + paths(state.points, state.places)[0] - state.delays


def _misfits(arrivals: Arrivals, state: Adjustment) -> Array:
    residuals = _residuals(arrivals, state)
    return np.einsum("gm,gmn,gn->g", residuals, arrivals.information, residuals)


def _on_better_sides(arrivals: Arrivals, state: Adjustment) -> Adjustment:
    """A nearly flat array hardly shows which side a source is on, and no small step would cross over."""
    mirrored = replace(state, places=state.places * [1, 1, -1, 1])
    is_better = _misfits(arrivals, mirrored) < _misfits(arrivals, state) - 4 * state.noise  # two sigma
    return replace(state, places=np.where(is_better[:, None], mirrored.places, state.places))


def _moved(places: Array, steps: Array) -> Array:
    turns = np.linalg.norm(steps[:, :-1], axis=1, keepdims=True)
    moved = places + steps / np.maximum(turns / _LONGEST_TURN, 1)
    # A step along the tangent leaves the sphere, by more than the prior allows.
    lengths = np.linalg.norm(moved[:, :-1], axis=1, keepdims=True)
    along = np.sum(moved[:, :-1] * places[:, :-1], axis=1, keepdims=True)
    moved[:, :-1] *= np.clip(along / np.linalg.norm(places[:, :-1], axis=1, keepdims=True), 0.5, 1.5) / lengths
    return moved


def _source_terms(arrivals: Arrivals, state: Adjustment, weights: Array) -> tuple[Array, Array, Array, float, Array]:
    """Per source: the weighted slopes, the curvature, the gradient, then the total misfit and each best step."""
    residuals, of_paths = _residuals(arrivals, state), -slopes(state.points, state.places)[0]
    weighted = of_paths @ arrivals.information * weights[:, None, None]
    lengths = np.linalg.norm(state.places[:, :-1], axis=1)
    priors = np.zeros((len(lengths), 2, 4))
    priors[:, 0, :-1], priors[:, 1, -1] = (
        state.places[:, :-1] / lengths[:, None] / _STRETCH,
        1 / arrivals.nearness_spread,
    )
    misses = np.column_stack(
        [(1 - lengths) / _STRETCH, (arrivals.nearness - state.places[:, -1]) / arrivals.nearness_spread]
    )
    # The ridge holds what the array cannot see, such as a source's angle about a line.
    curvature = weighted @ of_paths.swapaxes(1, 2) + priors.swapaxes(1, 2) @ priors + np.diag([4.0, 4, 4, 0])
    gradient = np.einsum("gpm,gm->gp", weighted, residuals) + np.einsum("gkp,gk->gp", priors, misses)
    misfit = weights @ _misfits(arrivals, state) + np.sum(misses**2)
    return weighted, curvature, gradient, misfit, np.linalg.solve(curvature, gradient[..., None])[..., 0]


def _equations(arrivals: Arrivals, state: Adjustment, weights: Array, axes: int) -> _Equations:
    weighted, curvature, gradient, misfit, steps = _source_terms(arrivals, state, weights)
    sources, sensors = arrivals.advances.shape
    through = np.linalg.solve(curvature, weighted)
    own = arrivals.information * weights[:, None, None]
    reduced_residuals = np.einsum("gmn,gn->gm", own, _residuals(arrivals, state)) - np.einsum(
        "gpm,gp->gm", weighted, steps
    )
    own = own - weighted.swapaxes(1, 2) @ through
    towards = state.places[:, :-1, None] - state.places[:, -1:, None] * state.points.T
    ratios = paths(state.points, state.places)[1][:, None]
    design = np.concatenate([np.ones((sources, 1, sensors)), (towards / ratios)[:, :axes]], axis=1)
    information = np.block(
        [
            [np.einsum("gm,gmn,gn->mn", one, own, other) for other in design.swapaxes(0, 1)]
            for one in design.swapaxes(0, 1)
        ]
    )
    total = np.einsum("gam,gm->am", design, reduced_residuals).ravel()
    held = arrivals.fixed @ arrivals.fixed.T / arrivals.fixed_spread**2
    information[:sensors, :sensors] += held
    total[:sensors] -= held @ state.delays
    heard = np.count_nonzero(np.diagonal(arrivals.information, axis1=1, axis2=2))
    # Each source takes a constant and what its priors leave of its four coordinates.
    taken = sources + np.einsum("gpm,gpm->", through, -slopes(state.points, state.places)[0])

    def follow(step: Array) -> Array:
        return steps - np.einsum("gpm,gam,am->gp", through, design, step.reshape(-1, sensors))

    return _Equations(
        information,
        total,
        misfit - np.sum(gradient * steps) + state.delays @ held @ state.delays,
        max(heard - taken - sensors + arrivals.fixed.shape[1], 1.0),
        float(np.linalg.slogdet(curvature)[1].sum()),
        follow,
    )


def _step(equations: _Equations, prior: Prior, state: Adjustment) -> Adjustment:
    """To the posterior mean of the linearised problem."""
    sensors, information, gradient = len(state.points), equations.information, equations.gradient
    start = (state.points - prior.centre)[:, : prior.axes].T.ravel()
    of_delays = information[:sensors, :sensors] + 1e-9 * information[:sensors, :sensors].trace() * np.eye(sensors)
    absorbed = np.linalg.solve(of_delays, information[:sensors, sensors:])
    alone = np.linalg.solve(of_delays, gradient[:sensors])
    reduced = information[sensors:, sensors:] - information[sensors:, :sensors] @ absorbed
    projection = gradient[sensors:] - absorbed.T @ gradient[:sensors]
    # Restated about the given positions, where the prior is centred.
    misfit = max(equations.misfit - gradient[:sensors] @ alone + start @ (2 * projection + reduced @ start), ROUNDING)
    strengths, modes = np.linalg.eigh(reduced)
    strengths, seen = np.maximum(strengths, 0), modes.T @ (projection + reduced @ start)

    # From less than free positions would leave, to more than the given ones do.
    least = max(misfit - np.sum(seen**2 / (strengths + 1e-9 * strengths[-1] + TINIEST)), 1e-6 * misfit)
    noises = np.geomspace(least / 2, 3 * min(misfit, 30 * least), _NOISES) / equations.count
    ratios = (noises[:, None] / prior.spreads**2)[..., None]
    left = np.maximum(misfit - np.sum(seen**2 / (strengths + ratios), axis=2), 0)
    costs = (
        left / noises[:, None] + equations.count * np.log(noises)[:, None] + np.log1p(strengths / ratios).sum(axis=2)
    )
    costs = costs / 2 + prior.costs
    weights = np.exp(costs.min() - costs)
    cost = (
        costs.min()
        - np.log(weights.sum() * np.log(noises[1] / noises[0]))
        + (equations.log_determinant + np.linalg.slogdet(of_delays)[1]) / 2
    )
    weights /= weights.sum()

    means = seen / (strengths + ratios)
    mean = np.tensordot(weights, means, 2)
    variances = np.tensordot(weights, noises[:, None, None] / (strengths + ratios) + (means - mean) ** 2, 2)
    change, effects = modes @ mean - start, absorbed @ modes
    reach = _LONGEST_TURN * rms(state.points)
    change /= max(rms(change) / reach, 1)
    delays = alone - absorbed @ change
    delays /= max(rms(delays) / reach, 1)
    return Adjustment(
        state.points + np.pad(change.reshape(-1, sensors).T, ((0, 0), (0, 3 - prior.axes))),
        state.delays + delays,
        _moved(state.places, equations.follow(np.append(delays, change))),
        (effects * variances) @ effects.T,
        float(np.sqrt(weights.sum(axis=0) @ prior.spreads**2)),
        float(np.sqrt(np.median(variances))),
        float(weights.sum(axis=1) @ noises),
        float(cost),
    )
