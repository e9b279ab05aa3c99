"""Beamforming maps of one scene, before and after correction."""

import numpy as np

from calibapp.plugin import TINY, Array, Comparison, power
from calibapp_arrays.physics.aperture import Aperture

_FLOOR_DB = -40.0
_ALONG_AN_AXIS = 0.999  # a cosine, of 2.6 degrees


def beam_maps(aperture: Aperture, scene: Array, corrections: Array, wavenumbers: Array, q: float) -> Comparison:
    """Delay-and-sum maps focused at distance 1 / q. `scene` and `corrections` are (columns, sensors).

    0 dB is a perfect match, so a calibration that helps raises the peak as well as lowering the rest.
    """
    if aperture.dimensions == 1:
        x, y = np.linspace(-90, 90, 361), np.zeros(1)
        directions = np.sin(np.radians(x))[None, :, None]
    elif aperture.dimensions == 2:
        x = y = np.linspace(-1, 1, 81)
        directions = np.stack(np.meshgrid(x, y), axis=-1)
    else:
        x, y = np.linspace(-180, 180, 121), np.linspace(-90, 90, 61)
        azimuth, elevation = np.meshgrid(np.radians(x), np.radians(y))
        flat = np.cos(elevation)
        directions = np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=-1)
    places = np.insert(directions.reshape(-1, aperture.dimensions), aperture.dimensions, q, axis=1)
    pair = np.stack([scene, scene * corrections])
    pair = pair / np.sqrt(np.maximum(power(pair).sum(axis=(1, 2), keepdims=True), TINY))
    maps = np.zeros((len(places), 2))
    for index, wavenumber in enumerate(wavenumbers):
        steering = aperture.steering_over(places, np.array([wavenumber]))[0]
        maps += power(steering.conj() @ pair[:, index].T) / power(steering).sum(axis=1, keepdims=True)
    before, after = np.maximum(10 * np.log10(maps.T + TINY), _FLOOR_DB).reshape(2, len(y), len(x)).astype(np.float32)
    if aperture.dimensions == 1:
        return Comparison(
            "Beam pattern of one scene", "lines", before, after, x, "Angle from broadside (degrees)", None, "Level (dB)"
        )
    labels = ("Azimuth (degrees)", "Elevation (degrees)")
    if aperture.dimensions == 2:
        labels = (
            f"Direction cosine, {_axis_name(aperture.axes[0])}",
            f"Direction cosine, {_axis_name(aperture.axes[1])}",
        )
    return Comparison("Beam map of one scene", "map", before, after, x, labels[0], y, labels[1])


def _axis_name(axis: Array) -> str:
    return (
        "xyz"[int(np.abs(axis).argmax())]
        if np.abs(axis).max() > _ALONG_AN_AXIS
        else f"along {np.round(axis, 2).tolist()}"
    )
