"""One Gauss-Newton step in the log corrections x, at each frequency on its own. It minimises

    sum over scenes of  w r^H P r,    r = diag(exp x) s - a c

s is a scene's `signatures`, a its `steering`, P the reverberation's `precision` and w the scene's weight. The source's
amplitude c is eliminated. Each group of scenes' part in the step is its influence, for the jackknife.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import TINY, Array, power
from calibapp_arrays.fitting.groups import studentised

_LONGEST_STEP = 0.5  # nepers or radians; exp(x) is near 1 + x only so far
_RIDGE = 1e-4  # of the mean information; it holds the patterns that no scene shows
_LEAST_MISFIT = 1e-3  # of a scene's power: no real array follows the model more closely, so no scene counts for more
# A scene's misfit is blended with this much of its usual one, and this much more over the number of sensors. With few
# sensors a misfit can be small by luck.
_PRIOR_MISFIT = 0.2
_PRIOR_SENSORS = 6
_LEAST_SHARE = 0.1  # of direct sound, and of usable scenes, by which an influence is scaled up


@dataclass(frozen=True, eq=False)
class GainStep:
    """`change` is (frequencies, sensors), and `influences` (groups, frequencies, sensors) sum to about 0.

    `leverages` are per scene, in any unit. `gradients` (frequencies, scenes, sensors) are the gradient's terms, and
    `strengths` (frequencies, scenes) the sources' powers times their `weights`.
    """

    change: Array
    influences: Array
    leverages: Array
    gradients: Array
    strengths: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class SourceFit:
    """Each scene's source by generalised least squares. `filters` are P a, and `lengths` a^H P a."""

    filters: Array
    lengths: Array
    amplitudes: Array
    fitted: Array
    whitened_residuals: Array
    misfits: Array


def gain_step(
    steering: Array, signatures: Array, precision: Array, prior_weights: Array, groups: Array, usable: Array
) -> GainStep:
    """`steering` and `signatures` are (frequencies, scenes, sensors), and `usable` (scenes, sensors) a mask."""
    sources, powers = fit_sources(steering, signatures, precision), power(signatures).mean(axis=2) + TINY**0.5
    weights = prior_weights / (powers * relative_variances(sources.misfits / powers, steering.shape[2]))
    gradients = -(weights[..., None] * usable) * sources.fitted.conj() * sources.whitened_residuals
    members = (groups == np.arange(groups.max() + 1)[:, None]).astype(np.complex64)
    information = _information(signatures, sources, precision, weights)
    parts = np.linalg.solve(information, (members @ gradients).swapaxes(1, 2)).transpose(2, 0, 1)
    step, strengths = parts.sum(axis=0), weights * power(sources.amplitudes)

    leverages = np.sum(strengths * sources.lengths, axis=0)
    of_groups = (members.real @ leverages / (leverages.sum() + TINY))[:, None, None]
    influences = studentised(parts - of_groups * step, of_groups)
    # The information includes the reverberation's power, which steadies the step but understates each influence.
    direct = (np.sum(weights * power(sources.fitted).sum(axis=2), axis=1) + TINY) / np.sum(
        weights * powers * steering.shape[2], axis=1
    )
    influences /= np.clip(direct, _LEAST_SHARE, 1)[:, None] * np.maximum(usable.mean(axis=0), _LEAST_SHARE)
    change = step / np.maximum(np.abs(step) / _LONGEST_STEP, 1)
    return GainStep(change, influences, leverages, gradients, strengths, weights)


def fit_sources(steering: Array, signatures: Array, precision: Array) -> SourceFit:
    """c = a^H P s / a^H P a."""
    filters = steering @ precision.conj()
    lengths = np.einsum("fsm,fsm->fs", filters.conj(), steering).real
    amplitudes = np.einsum("fsm,fsm->fs", filters.conj(), signatures) / lengths
    fitted = steering * amplitudes[..., None]
    residuals = signatures - fitted
    whitened = residuals @ precision.conj()
    misfits = np.maximum(np.einsum("fsm,fsm->fs", residuals.conj(), whitened).real, 0) / steering.shape[2]
    return SourceFit(filters, lengths, amplitudes, fitted, whitened, misfits)


def relative_variances(misfits: Array, sensors: int) -> Array:
    """The `misfits` (frequencies, scenes), each steadied by what is usual for its frequency and its scene."""
    usual = np.median(misfits, axis=1, keepdims=True) + _LEAST_MISFIT / 10
    usual = usual * np.median(misfits / usual, axis=0)
    return misfits + (_PRIOR_MISFIT + _PRIOR_SENSORS / sensors) * usual + _LEAST_MISFIT


def _information(signatures: Array, sources: SourceFit, precision: Array, weights: Array) -> Array:
    """The Gauss-Newton matrix, less what the amplitudes absorb. The mean over sensors is held."""
    sensors = signatures.shape[2]
    absorbed = signatures.conj() * sources.filters * np.sqrt(weights / sources.lengths)[..., None]
    information = precision * ((signatures.conj() * weights[..., None]).swapaxes(1, 2) @ signatures)
    information = (information - absorbed.swapaxes(1, 2) @ absorbed.conj()).astype(complex)
    scale = np.trace(information, axis1=1, axis2=2).real[:, None, None] / sensors + TINY
    return information + scale * (_RIDGE * np.eye(sensors) + 1 / sensors)
