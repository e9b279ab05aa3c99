"""The full fit: gains per frequency by generalised least squares against diffuse reverberation."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from calibapp.plugin import Array, Monitor, power, rms
from calibapp_arrays.ambiguity import free_shapes
from calibapp_arrays.aperture import Aperture
from calibapp_arrays.broadband.coarse import CoarseFit, corrected
from calibapp_arrays.broadband.locate import improve, project
from calibapp_arrays.broadband.scenes import Scenes
from calibapp_arrays.broadband.smoothing import Smoother
from calibapp_arrays.places import cluster, fair_shares

_ROUNDS = 14
_WHITE_SHARES = np.array([1, 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005])
_SAME_PLACE = 0.09  # in direction cosines, about 5 degrees
_MOST_GROUPS = 48


@dataclass(frozen=True, eq=False)
class FineFit(CoarseFit):
    """`influences` (groups, frequencies, sensors) is each group of places' pull on `logs`.

    `shares` (frequencies, scenes) is how much of each signature one source explains, `worth` each scene's
    weight in the fit and `lost` the variance, level + 1j x phase, that smoothing may have taken.
    """

    groups: Array
    influences: Array
    lost: Array
    shares: Array
    worth: Array
    terms: float
    converged: bool


class DiffuseField:
    """The covariance of what is not direct sound: waves from all round, plus a share that is white.

    Reflections are alike at nearby sensors and gain errors are not. Knowing that keeps the room from
    being read as a taper, and makes closely spaced sensors much easier to calibrate.
    """

    def __init__(self, aperture: Aperture, wavenumbers: Array) -> None:
        values, vectors = np.linalg.eigh(
            np.sinc(wavenumbers[:, None, None] * aperture.distances / np.pi).astype(np.float32)
        )
        self._values, self._vectors = np.maximum(values, 0), vectors

    def inverse(self, steering: Array, signatures: Array, weights: Array) -> Array:
        """The inverse covariance (frequencies, sensors, sensors) at the likeliest white share."""
        steering, signatures = steering @ self._vectors, signatures @ self._vectors
        spectra = (self._values[..., None] * (1 - _WHITE_SHARES) + _WHITE_SHARES).astype(np.float32)
        lengths = power(steering) @ (1 / spectra)
        energies = power(signatures) @ (1 / spectra) + 1e-20
        misfits = np.maximum(
            energies - power((steering.conj() * signatures) @ (1 / spectra)) / lengths, 1e-5 * energies
        )
        costs = (steering.shape[2] - 1) * np.log(misfits) + np.log(lengths) + np.log(spectra).sum(axis=1)[:, None]
        best = median_filter(np.argmin(weights @ costs, axis=1), 5, mode="nearest")
        chosen = np.take_along_axis(spectra, best[:, None, None], axis=2)[..., 0]
        return ((self._vectors / chosen[:, None]) @ self._vectors.swapaxes(1, 2)).astype(np.complex64)


def fine_fit(
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    near: bool,
    start: CoarseFit,
    field: DiffuseField,
    monitor: Monitor,
    tilt: Array | None = None,
) -> FineFit:
    """Alternate between places and smoothed gains. The delays' tilt and curvature are held at `tilt` or 0."""
    shapes = free_shapes(aperture, near)
    held = 0 if tilt is None else 1j * np.outer(wavenumbers, tilt)
    logs, places = start.logs, start.places
    for index in range(_ROUNDS):
        signatures = corrected(scenes, start.signs * np.exp(logs))
        steering = aperture.steering_over(places, wavenumbers)
        if scenes.missing.any():
            for _ in range(3):
                signatures = np.where(scenes.missing, project(steering, signatures)[0], signatures)
        for _ in range(2):
            places = improve(aperture, places, signatures, wavenumbers, near)
        steering = aperture.steering_over(places, wavenumbers)
        shares = project(steering, signatures)[1]
        if index < 3:  # then they are frozen, so that the iteration has a fixed point
            groups, weights = _weigh_scenes(aperture, places, shares)
        if index < 5:
            inverse = field.inverse(steering, signatures, weights)
        step, influences, worth = _gain_step(steering, signatures, inverse, weights, groups, ~scenes.missing)
        raw, influences = (_pinned(logs + step - held, shapes, wavenumbers), _pinned(influences, shapes, wavenumbers))
        if index < 6:
            level = Smoother(scenes.frequencies, raw.real, influences.real, is_phase=False)
            phase = Smoother(scenes.frequencies, raw.imag, influences.imag, is_phase=True)
        previous, logs = logs, _pinned(level(raw.real) + 1j * phase(raw.imag), shapes, wavenumbers) + held
        change = rms(logs - previous)
        monitor.report((index + 1) / _ROUNDS, change)
        if change < 1e-4 or (change < 3e-4 and index >= 4):
            break
    influences = level(influences.real) + 1j * phase(influences.imag)
    lost = level.lost_variance() + 1j * phase.lost_variance()
    terms = (level.terms + phase.terms) / 2
    return FineFit(
        logs, start.signs, places, float(shares.mean()), groups, influences, lost, shares, worth, terms, change < 5e-3
    )


def _pinned(logs: Array, shapes: Array, wavenumbers: Array) -> Array:
    """`logs` less their mean over sensors, and less the tilt and curvature that a delay would give."""
    logs = logs - logs.mean(axis=-1, keepdims=True)
    paths = wavenumbers @ logs.imag / (wavenumbers @ wavenumbers)
    return logs - 1j * wavenumbers[:, None] * (paths @ shapes @ shapes.T)[..., None, :]


def _weigh_scenes(aperture: Aperture, places: Array, shares: Array) -> tuple[Array, Array]:
    """Each scene's group of places, and a weight that falls away where one source does not explain it."""
    quality = shares.mean(axis=0)
    scaled = np.column_stack([places[:, :-1], 0.3 * aperture.radius * places[:, -1] * aperture.can_range])
    apart = np.linalg.norm(scaled[:, None] - scaled, axis=2)
    reach = _SAME_PLACE
    while (groups := cluster(apart < reach, np.argsort(-quality))).max() >= _MOST_GROUPS:
        reach *= 1.15
    weights = fair_shares(groups) * np.clip(quality / np.quantile(quality, 0.75) / 0.8, 0, 1) ** 4
    return groups, weights.astype(np.float32)


def _gain_step(
    steering: Array, signatures: Array, inverse: Array, scene_weights: Array, groups: Array, usable: Array
) -> tuple[Array, Array, Array]:
    """A Gauss-Newton step in the log corrections at each frequency, and each group's part in it."""
    sensors = steering.shape[2]
    filters = steering @ inverse
    lengths = np.einsum("fsm,fsm->fs", filters.conj(), steering).real
    amplitudes = np.einsum("fsm,fsm->fs", filters.conj(), signatures) / lengths
    fitted = steering * amplitudes[..., None]
    residuals = signatures - fitted
    whitened = residuals @ inverse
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
    return step / np.maximum(np.abs(step) / 0.5, 1), influences, worth
