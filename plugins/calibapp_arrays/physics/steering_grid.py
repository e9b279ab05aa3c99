"""The matrix that a backend gets from an array: steering vectors at some places, which can follow the sources."""

import numpy as np

from calibapp.plugin import TINY, Array, DenseOperator, power
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.stepping import damped_step

_LONGEST_TURN = 0.2  # radians RMS in one move, well within the main lobe
_RIDGE = 1e-3  # of the largest curvature; it holds a coordinate that an atom hardly depends on


class SteeringGrid(DenseOperator):
    """One atom for each of `places`. Their distances follow the sources only if those are `near`."""

    def __init__(self, aperture: Aperture, wavenumber: float, places: Array, near: bool) -> None:
        super().__init__(aperture.steering(places, wavenumber).T)
        self._aperture, self._wavenumber, self._places, self._near = aperture, wavenumber, places, near

    def followed(self, signals: Array, residual: Array) -> SteeringGrid:
        """Each atom in use takes a Gauss-Newton step of its own."""
        aperture, used = self._aperture, np.flatnonzero(signals.any(axis=1))
        if not len(used):
            return self
        atoms, values = self.dense().T[used, None], signals[used]
        slopes = aperture.derivatives(self._places[used], np.array([self._wavenumber]), self._near)[0]
        lengths = power(atoms).sum(axis=2, keepdims=True)
        slopes = slopes - atoms * np.sum(atoms.conj() * slopes, axis=2, keepdims=True) / lengths
        curvature = (slopes.conj() @ slopes.swapaxes(1, 2)).real
        pull = (slopes.conj() @ (values.conj() @ residual.T)[..., None]).real / power(values).sum(axis=1)[:, None, None]
        ridge = _RIDGE * np.eye(slopes.shape[1]) * np.diagonal(curvature, axis1=1, axis2=2).max(axis=0) + TINY
        metric, places = (curvature + ridge) / (lengths * _LONGEST_TURN**2), self._places.copy()
        places[used, : slopes.shape[1]] += damped_step(curvature, pull[..., 0], ridge, metric)
        places[:, -1] = np.clip(places[:, -1], -aperture.nearest_q, 1.3 * aperture.nearest_q)
        return SteeringGrid(aperture, self._wavenumber, places, self._near)
