"""What a result cannot know, and the one way to take it out of a table or of the ratio of two."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from calibapp.core.arrays import ROUNDING, Array, unit

# Points along each axis of a search for a tilt, in 1, 2 and 3 dimensions. Steps grow to stay within them.
_MOST_STEPS = (2000, 100, 20)
_LOBE = 0.4  # radians RMS between neighbouring tilts of the search, well within the main lobe
_FINENESS = 32  # steps of a ramp's search in one cell of the image
_ROUNDS = 30  # of reweighting
_OUTLYING = 2.0  # times the median miss; a sensor further off is weighted down to it
_FLAT = 1e-6  # of the largest pattern: what is left of one that the others already span


@dataclass(frozen=True, eq=False)
class Unknowable:
    """Beside the overall level and phase, which no blind result knows.

    `tilt` (sensors, axes) is the phase in radians when all sources move by 1 in a direction cosine, and `curvature`
    (sensors,) the pattern of phase when they all come nearer. `ramp` (sensors,) numbers the pulses, along which a
    linear phase only moves the image. With `offset`, the offset common to all sensors is unknown too.
    `delay_sigma` (sensors,) is what the tilt and the curvature add to each sensor's `sigma_deg`, as seconds of delay.
    """

    tilt: Array | None = None
    curvature: Array | None = None
    ramp: Array | None = None
    offset: bool = False
    delay_sigma: Array | None = None

    def in_words(self) -> str:
        """Such as "overall level and phase, tilt and curvature"."""
        names = [name for name in ("tilt", "curvature", "ramp") if getattr(self, name) is not None]
        if self.offset:
            names.append("common offset")
        return ", ".join(filter(None, ["overall level and phase", " and ".join(names)]))

    def of_sensors(self, rows: Array) -> Unknowable:
        """For the sensors that `rows` index."""
        arrays = {name: getattr(self, name) for name in ("tilt", "curvature", "ramp", "delay_sigma")}
        return replace(self, **{name: values[rows] for name, values in arrays.items() if values is not None})

    def shapes(self, sensors: int) -> Array:
        """Orthonormal columns (sensors, count) that span the phases which mean nothing, the constant among them."""
        patterns = [one.reshape(sensors, -1) for one in (self.tilt, self.curvature, self.ramp) if one is not None]
        scaled = [one / (np.abs(one).max() or 1) for one in patterns]
        return scipy.linalg.orth(np.hstack([np.ones((sensors, 1)), *scaled]), rcond=_FLAT)

    def tilts(self, phases: Array) -> tuple[Array, Array]:
        """A grid of moves (count, axes) of all sources, and how nearly each lines up the unit `phases`, up to 1."""
        assert self.tilt is not None
        axes = self.tilt.shape[1]
        step = min(0.1, _LOBE / self.tilt.std(axis=0).max())
        axis = np.linspace(-2, 2, 2 * min(int(2 / step), _MOST_STEPS[axes - 1]) + 1)
        turns = [np.exp(1j * np.outer(axis, column)) for column in self.tilt.T]
        sums = phases
        for turn in turns[:-1]:
            sums = sums[..., None, :] * turn
        moves = np.stack(np.meshgrid(*[axis] * axes, indexing="ij"), axis=-1).reshape(-1, axes)
        return moves, np.abs(sums @ turns[-1].T).ravel() / len(phases)

    def logs(self, factors: Array, robust: bool = False) -> Array:
        """log(`factors`) (sensors, frequencies) as level + 1j x phase, less all that cannot be known.

        If `robust`, that part is set by the majority, so that a few sensors which differ do not drag the others.
        """
        factors = factors.astype(complex)
        if factors.shape[1] == 1:  # over a band the phases are small, or follow from the lowest frequency
            factors = factors * self._unwinding(unit(factors[:, 0]))[:, None]
        return self.without(np.log(factors / unit(unit(factors).sum(axis=0))), robust)

    def without(self, logs: Array, robust: bool = False) -> Array:
        """The same for `logs` whose phases do not wrap."""
        levels = _less_fit(logs.real, np.ones((len(logs), 1)), robust)
        return levels + 1j * _less_fit(logs.imag, self.shapes(len(logs)), robust)

    def _unwinding(self, phases: Array) -> Array:
        """The tilt or ramp that best lines up the `phases`, which may wrap many times across the array."""
        if self.ramp is not None:
            filled = np.zeros(int(self.ramp.max()) + 1, complex)
            filled[self.ramp.astype(int)] = phases
            cycles = np.abs(np.fft.fft(filled, _FINENESS * len(filled))).argmax() / (_FINENESS * len(filled))
            return np.exp(-2j * np.pi * cycles * self.ramp)
        if self.tilt is None:
            return np.ones(len(phases))
        moves, coherences = self.tilts(phases)
        return np.exp(1j * self.tilt @ moves[coherences.argmax()])


def _less_fit(values: Array, shapes: Array, robust: bool) -> Array:
    """`values` (sensors, columns) less their fit by `shapes`. If `robust`, a few wild sensors do not move the fit."""
    weights = np.ones((len(values), 1))
    for _ in range(_ROUNDS if robust else 1):
        left = values - shapes @ np.linalg.lstsq(shapes * weights, values * weights)[0]
        misses = np.sqrt(np.mean(left**2, axis=1, keepdims=True))
        weights = 1 / np.maximum(misses / (_OUTLYING * np.median(misses) + ROUNDING), 1)
    return left
