"""The full fit: gains per frequency by generalised least squares against diffuse reverberation."""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, Monitor, power, rms
from calibapp_arrays.fitting.broadband.coarse import CoarseFit, corrected
from calibapp_arrays.fitting.broadband.locate import direction_errors, improve, project
from calibapp_arrays.fitting.broadband.reverberation import DiffuseField, diffuse_shares
from calibapp_arrays.fitting.broadband.scenes import Scenes
from calibapp_arrays.fitting.broadband.smoothing import Smoother
from calibapp_arrays.fitting.groups import cluster, fair_shares
from calibapp_arrays.physics.aperture import Aperture

_ROUNDS = 14
_SAME_PLACE = 0.09  # in direction cosines, about 5 degrees
_APART = 3.0  # standard errors
_MOST_GROUPS = 48
_MOST_LEVEL = 7.0  # nepers, 60 dB. With one place nothing holds the levels, and they would overflow


@dataclass(frozen=True, eq=False)
class FineFit(CoarseFit):
    """`raw` is `logs` before smoothing, and `influences` (groups, frequencies, sensors) each group's pull on it.

    `shares` (frequencies, scenes) is how much of each signature one source explains, and `by_chance` how much it
    would of reverberation. `weights` is each scene's prior weight,
    and `worth` its leverage. `heard` (scenes, sensors) marks the entries that were used. `pulls` are the terms
    of the gradient (frequencies, scenes, sensors), `strengths` (frequencies, scenes) the sources' weighted powers, and
    `precision` the inverse covariance of the reverberation. `leaning` is what the reverberation would add to `raw`,
    had it not been allowed for. `wander` is how far a source's direction cosines differ from band to band.
    """

    raw: Array
    groups: Array
    influences: Array
    shares: Array
    by_chance: Array
    weights: Array
    worth: Array
    heard: Array
    pulls: Array
    strengths: Array
    precision: Array
    leaning: Array
    wander: float
    converged: bool


@dataclass(frozen=True, eq=False)
class _Step:
    change: Array
    influences: Array
    worth: Array
    pulls: Array
    strengths: Array


def fine_fit(
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    near: bool,
    shapes: Array,
    start: CoarseFit,
    monitor: Monitor,
) -> FineFit:
    """Alternate between places and smoothed gains. The delays along `shapes` are held at 0."""
    fit = _iterate(aperture, scenes, wavenumbers, near, shapes, start, True, monitor.part(0, 0.8))
    if fit.converged:
        return fit
    # The step is for all sensors together, so following one sensor's part of it alone can run away.
    steadier = _iterate(aperture, scenes, wavenumbers, near, shapes, start, False, monitor.part(0.8, 1))
    return steadier if steadier.converged else fit


def _iterate(
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    near: bool,
    shapes: Array,
    start: CoarseFit,
    own_detail: bool,
    monitor: Monitor,
) -> FineFit:
    logs, places, field = start.logs, start.places, DiffuseField(aperture.coherence(wavenumbers))
    incoherence = np.sum(scenes.incoherence * ~scenes.missing, axis=2) / np.maximum(np.sum(~scenes.missing, axis=1), 1)
    for index in range(_ROUNDS):
        signatures = corrected(scenes, start.signs * np.exp(logs))
        steering = aperture.steering_over(places, wavenumbers)
        if scenes.missing.any():
            for _ in range(3):
                signatures = np.where(scenes.missing, project(steering, signatures)[0], signatures)
        if index == 0:
            reverberation = field.likeliest(steering, signatures, scenes.audible)
        direct = reverberation.removed_from(signatures, incoherence)
        for _ in range(2):
            places = improve(aperture, places, direct, scenes.audible, wavenumbers, near)
        steering = aperture.steering_over(places, wavenumbers)
        shares = project(steering, signatures)[1]
        if index < 3:  # then they are frozen, so that the iteration has a fixed point
            errors = direction_errors(aperture, places, signatures, scenes.audible, wavenumbers)
            groups, weights = _weigh_scenes(aperture, places, scenes.mean(shares), errors)
        if index < 5:
            reverberation = field.likeliest(steering, signatures, weights * scenes.audible)
        step = _gain_step(steering, direct, reverberation.precision, weights * scenes.audible, groups, ~scenes.missing)
        raw, influences = (
            pinned(logs + step.change, shapes, wavenumbers),
            pinned(step.influences, shapes, wavenumbers),
        )
        if index < 6:
            level = Smoother(scenes.frequencies, raw.real, influences.real, is_phase=False, own_detail=own_detail)
            phase = Smoother(scenes.frequencies, raw.imag, influences.imag, is_phase=True, own_detail=own_detail)
        smoothed = np.clip(level(raw.real), -_MOST_LEVEL, _MOST_LEVEL) + 1j * phase(raw.imag)
        previous, logs = logs, pinned(smoothed, shapes, wavenumbers)
        change = rms(logs - previous)
        monitor.report((index + 1) / _ROUNDS, change)
        if change < 1e-4 or (change < 3e-4 and index >= 4):
            break
    uncorrected = _gain_step(
        steering, signatures, reverberation.precision, weights * scenes.audible, groups, ~scenes.missing
    )
    return FineFit(
        logs,
        start.signs,
        places,
        scenes.overall(shares),
        raw,
        groups,
        influences,
        shares,
        diffuse_shares(steering, reverberation.covariance),
        weights,
        step.worth,
        ~scenes.missing,
        step.pulls,
        step.strengths,
        reverberation.precision,
        pinned(uncorrected.change - step.change, shapes, wavenumbers),
        float(np.sqrt(np.average(errors**2, weights=step.worth + 1e-30))),
        converged=change < 5e-3,
    )


def pinned(logs: Array, shapes: Array, wavenumbers: Array) -> Array:
    """`logs` less their mean over sensors, and less the tilt and curvature that a delay would give."""
    logs = logs - logs.mean(axis=-1, keepdims=True)
    paths = wavenumbers @ logs.imag / (wavenumbers @ wavenumbers)
    return logs - 1j * wavenumbers[:, None] * (paths @ shapes @ shapes.T)[..., None, :]


def _weigh_scenes(aperture: Aperture, places: Array, quality: Array, errors: Array) -> tuple[Array, Array]:
    """Each scene's group of places, and a weight that falls away where one source does not explain it.

    Scenes are at one place unless their directions differ by more than their `errors` allow, so that a talker whose
    syllables excite different reflections is not many.
    """
    scaled = np.column_stack([places[:, :-1], 0.3 * aperture.radius * places[:, -1] * aperture.can_range])
    apart = np.linalg.norm(scaled[:, None] - scaled, axis=2)
    reach, unsure = _SAME_PLACE, _APART * np.hypot(errors[:, None], errors)
    while (groups := cluster(apart < np.maximum(reach, unsure), np.argsort(errors))).max() >= _MOST_GROUPS:
        reach *= 1.15
    weights = fair_shares(groups) * np.clip(quality / np.quantile(quality, 0.75) / 0.8, 0, 1) ** 4
    return groups, weights.astype(np.float32)


def _gain_step(
    steering: Array, signatures: Array, inverse: Array, scene_weights: Array, groups: Array, usable: Array
) -> _Step:
    """A Gauss-Newton step in the log corrections at each frequency, and each group's part in it."""
    sensors = steering.shape[2]
    filters = steering @ inverse.conj()
    lengths = np.einsum("fsm,fsm->fs", filters.conj(), steering).real
    amplitudes = np.einsum("fsm,fsm->fs", filters.conj(), signatures) / lengths
    fitted = steering * amplitudes[..., None]
    residuals = signatures - fitted
    whitened = residuals @ inverse.conj()
    misfits = np.maximum(np.einsum("fsm,fsm->fs", residuals.conj(), whitened).real, 0) / sensors
    # With few sensors a misfit can be small by luck, so it is blended with the scene's usual one.
    sizes = power(signatures).mean(axis=2) + 1e-20
    relative = misfits / sizes
    usual = np.median(relative, axis=1, keepdims=True) + 1e-7
    usual = usual * np.median(relative / usual, axis=0)
    weights = scene_weights / (sizes * (relative + (0.2 + 6 / sensors) * usual + 1e-6))

    pulls = -(weights[..., None] * usable) * fitted.conj() * whitened
    absorbed = signatures.conj() * filters * np.sqrt(weights / lengths)[..., None]
    information = inverse * ((signatures.conj() * weights[..., None]).swapaxes(1, 2) @ signatures)
    information = (information - absorbed.swapaxes(1, 2) @ absorbed.conj()).astype(complex)
    scale = np.trace(information, axis1=1, axis2=2).real[:, None, None] / sensors + 1e-30
    members = (groups == np.arange(groups.max() + 1)[:, None]).astype(np.complex64)
    parts = np.linalg.solve(
        information + scale * (1e-4 * np.eye(sensors) + 1 / sensors), (members @ pulls).swapaxes(1, 2)
    )
    parts = parts.transpose(2, 0, 1)

    worth = np.sum(weights * power(amplitudes) * lengths, axis=0)
    leverage = (members.real @ worth / (worth.sum() + 1e-30))[:, None, None]
    step = parts.sum(axis=0)
    # The step's matrix includes the reverberation's power, which steadies it but understates each pull.
    direct = (np.sum(weights * power(fitted).sum(axis=2), axis=1) + 1e-30) / np.sum(weights * sizes * sensors, axis=1)
    influences = (parts - leverage * step) / np.sqrt(np.maximum(1 - leverage, 0.05))
    influences /= np.clip(direct, 0.1, 1)[:, None] * np.maximum(usable.mean(axis=0), 0.1)
    return _Step(step / np.maximum(np.abs(step) / 0.5, 1), influences, worth, pulls, weights * power(amplitudes))
