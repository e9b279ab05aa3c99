"""The full fit: a gain per sensor and frequency, by generalised least squares against diffuse reverberation.

    diag(exp x[f]) s[f, k]  =  a(place[k], f) c[f, k] + e,    e ~ N(0, v[f, k] C[f])

for scene k. x is `logs`, s the `signatures`, a the `steering` and C the reverberation's covariance. The places and x
take Gauss-Newton steps in turn, and x is smoothed over frequency after each.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import Array, Monitor, rms
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.refining.gain_step import gain_step
from calibapp_arrays.fitting.broadband.shared.locate import direction_errors, improve, project
from calibapp_arrays.fitting.broadband.shared.reverberation import DiffuseField, diffuse_shares
from calibapp_arrays.fitting.broadband.shared.smoothing import Smoother
from calibapp_arrays.fitting.broadband.starting.coarse import CoarseFit, corrected
from calibapp_arrays.fitting.groups import balanced_weights, cluster, effective_count
from calibapp_arrays.physics.aperture import Aperture

_ROUNDS = 14
# The groups, the reverberation and the smoothing are frozen after so many rounds, so that there is a fixed point.
_REGROUPED = 3
_REWHITENED = 5
_RESMOOTHED = 6
# RMS steps in nepers and radians: 0.001 dB ends the fit, and 0.003 dB does once the weights are frozen.
_SETTLED = 1e-4
_NEARLY_SETTLED = 3e-4
_SAME_PLACE = 0.09  # in direction cosines, about 5 degrees
_APART = 3.0  # standard errors
_ONE_PLACE = 1.5  # effective ones
_MOST_GROUPS = 48  # more add little to the jackknife, and cost memory
_FULL_WEIGHT = 0.8  # of the upper quartile of the scenes' matches; the weight falls as the fourth power below that
_MOST_LEVEL = 7.0  # nepers, 60 dB. With one place nothing holds the levels, and they would overflow


@dataclass(frozen=True, eq=False)
class FineFit(CoarseFit):
    """`raw` is `logs` before smoothing, and `influences` (groups, frequencies, sensors) each group's influence on it.

    `matches` (frequencies, scenes) is how much of each signature one source explains, and `by_chance` how much it
    would of reverberation. `weights` is each scene's prior weight, and `heard` (scenes, sensors) marks the entries that
    were used. `leverages`, `gradients` and `strengths` are those of the last `GainStep`, and `precision` is the inverse
    of C. `direction_errors` are how far each scene's direction cosines differ from band to band. `last_step` is how far
    the fit was still moving. `direct` are the corrected signatures less the reverberation's pull, and
    `inverse_variances` their weights.
    """

    raw: Array
    groups: Array
    influences: Array
    matches: Array
    by_chance: Array
    weights: Array
    leverages: Array
    heard: Array
    gradients: Array
    strengths: Array
    precision: Array
    direction_errors: Array
    direct: Array
    inverse_variances: Array
    last_step: float


def fine_fit(
    aperture: Aperture,
    scenes: Scenes,
    wavenumbers: Array,
    near: bool,
    shapes: Array,
    start: CoarseFit,
    monitor: Monitor,
) -> FineFit:
    """Alternate between places and smoothed gains. The delays along `shapes` stay as they are at the `start`."""
    logs, places, field = start.logs, start.places, DiffuseField(aperture.coherence(wavenumbers))
    incoherence = np.sum(scenes.incoherence * ~scenes.missing, axis=2) / np.maximum(np.sum(~scenes.missing, axis=1), 1)
    held = logs - logs.mean(axis=1, keepdims=True) - pinned(logs, shapes, wavenumbers)
    unweighted = np.broadcast_to(np.eye(len(shapes), dtype=np.complex64), (len(logs), len(shapes), len(shapes)))
    for index in range(_ROUNDS):
        signatures = corrected(scenes, start.signs * np.exp(logs))
        steering = aperture.steering_over(places, wavenumbers)
        if scenes.missing.any():
            for _ in range(3):
                signatures = np.where(scenes.missing, project(steering, signatures)[0], signatures)
        monitor.report(index / _ROUNDS)  # with hundreds of sensors, each of a round's steps takes a while
        if index == 0:
            reverberation = field.likeliest(steering, signatures, scenes.audible)
        direct = reverberation.removed_from(signatures, incoherence)
        for _ in range(2):
            monitor.report(index / _ROUNDS)
            places = improve(aperture, places, direct, scenes.audible, wavenumbers, near)
        steering = aperture.steering_over(places, wavenumbers)
        matches = project(steering, signatures)[1]
        if index < _REGROUPED:
            errors = direction_errors(aperture, places, signatures, scenes.audible, wavenumbers)
            groups, weights = _weigh_scenes(aperture, places, scenes.mean(matches), errors)
        if index < _REWHITENED:
            reverberation = field.likeliest(steering, signatures, weights * scenes.audible)
        monitor.report(index / _ROUNDS)
        # One place is fitted exactly whatever the weights, and uneven ones then only make the steps overshoot.
        count = effective_count(np.bincount(groups, weights * scenes.mean(matches)))
        precision = reverberation.precision if count > _ONE_PLACE else unweighted
        step = gain_step(steering, direct, precision, weights * scenes.audible, groups, ~scenes.missing)
        raw, influences = (
            pinned(logs + step.change, shapes, wavenumbers),
            pinned(step.influences, shapes, wavenumbers),
        )
        if index < _RESMOOTHED:
            level = Smoother(scenes.frequencies, raw.real, influences.real, is_phase=False, places=count)
            phase = Smoother(scenes.frequencies, raw.imag, influences.imag, is_phase=True, places=count)
        smoothed = np.clip(level(raw.real), -_MOST_LEVEL, _MOST_LEVEL) + 1j * phase(raw.imag)
        previous, logs = logs, pinned(smoothed, shapes, wavenumbers) + held
        change = rms(logs - previous)
        monitor.report((index + 1) / _ROUNDS, change)
        if change < (_NEARLY_SETTLED if index + 1 >= _REWHITENED else _SETTLED):
            break
    return FineFit(
        logs,
        start.signs,
        places,
        scenes.overall(matches),
        raw + held,
        groups,
        influences,
        matches,
        diffuse_shares(steering, reverberation.covariance),
        weights,
        step.leverages,
        ~scenes.missing,
        step.gradients,
        step.strengths,
        precision,
        errors,
        direct,
        step.weights,
        last_step=change,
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
    weights = balanced_weights(groups) * np.clip(quality / np.quantile(quality, 0.75) / _FULL_WEIGHT, 0, 1) ** 4
    return groups, weights.astype(np.float32)
