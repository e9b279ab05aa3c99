"""Omnidirectional points in free air."""

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import spherical_jn

from calibapp.plugin import TINY, Array
from calibapp_arrays.physics.propagation.base import Propagation

_NEAREST = 0.1  # of the distance to the centre: a source is never taken to be closer to a sensor


def paths(points: Array, places: Array) -> tuple[Array, Array]:
    """Each sensor's extra path, and its distance as a share of the centre's: (..., sensors) each."""
    along, q, squares = places[..., :-1] @ points.T, places[..., -1:], np.sum(points**2, axis=1)
    ratios = np.sqrt(np.maximum(1 - 2 * q * along + q**2 * squares, _NEAREST**2))
    return (q * squares - 2 * along) / (1 + ratios), ratios


def slopes(points: Array, places: Array) -> tuple[Array, Array]:
    """The derivatives of the paths and of the log amplitudes: (..., place coordinate, sensors) each."""
    along, q, squares = places[..., :-1] @ points.T, places[..., -1:], np.sum(points**2, axis=1)
    extra, ratios = paths(points, places)
    ratio_by_q = (q * squares - along) / ratios
    path_by_q = (squares - extra * ratio_by_q) / (1 + ratios)
    path_by_u = -points.T / ratios[..., None, :]
    of_paths = np.concatenate([path_by_u, path_by_q[..., None, :]], axis=-2)
    of_ratios = np.concatenate([q[..., None] * path_by_u, ratio_by_q[..., None, :]], axis=-2)
    return of_paths, -of_ratios / ratios[..., None, :]


class FreeField(Propagation):
    name = "free field"

    def steering(self, points: Array, places: Array, wavenumbers: Array) -> Array:
        extra, ratios = paths(points, places)
        return np.exp(-1j * wavenumbers[:, None, None] * extra) / ratios

    def quick_steering(self, points: Array, places: Array, wavenumbers: Array) -> Array:
        extra, ratios = (values.astype(np.float32) for values in paths(points, places))
        phases = wavenumbers.astype(np.float32)[:, None, None] * -extra
        response = np.empty(phases.shape, np.complex64)
        response.real, response.imag = np.cos(phases) / ratios, np.sin(phases) / ratios
        return response

    def derivatives(self, points: Array, places: Array, wavenumbers: Array, moves: Array) -> Array:
        of_paths, of_levels = (moves @ values for values in slopes(points, places))
        of_logs = of_levels - 1j * wavenumbers[:, None, None, None] * of_paths
        return of_logs * self.steering(points, places, wavenumbers)[:, :, None]

    def coherence(self, points: Array, wavenumbers: Array) -> Array:
        return np.sinc(wavenumbers[:, None, None] * squareform(pdist(points)) / np.pi).astype(np.float32)

    def lopsidedness(self, points: Array, wavenumbers: Array, axes: Array) -> Array:
        distances = squareform(pdist(points))
        cosines = np.moveaxis((points[:, None] - points) @ axes.T, 2, 0) / (distances + TINY)
        return 1j * spherical_jn(1, wavenumbers[:, None, None] * distances) * cosines[:, None]


FREE_FIELD = FreeField()
