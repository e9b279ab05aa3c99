"""Decides from the data whether the sources are near or far."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import Array
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.shared.locate import improve, project
from calibapp_arrays.fitting.broadband.starting.coarse import CoarseFit, corrected
from calibapp_arrays.physics.ambiguity import path_of_shift
from calibapp_arrays.physics.aperture import Aperture

_SAME_CURVATURE = 0.05  # radians: sources whose curvatures differ by more are at different distances, so near
_NO_CURVATURE = 0.004  # radians, a quarter of a degree: so little does no harm in a table
_SIGMAS = 3
_MOST_INDEPENDENT = 30  # scenes share places, so no more count than a walk has


def as_far_field(aperture: Aperture, scenes: Scenes, wavenumbers: Array, fit: CoarseFit) -> CoarseFit | None:
    """The near-field `fit` restated for far sources, if the data plainly prefers that; else None.

    Taking near sources for far would put their curvature into the table, so the near field wins ties.
    """
    distances = fit.places[:, -1]
    shift = np.append(np.zeros(aperture.dimensions), -np.median(distances))
    bulge = wavenumbers.mean() * max(aperture.squares.std(), 0.2 * aperture.squares.mean()) / 2
    if bulge * np.median(np.abs(distances + shift[-1])) > _SAME_CURVATURE:
        return None
    far = replace(
        fit, logs=fit.logs + 1j * np.outer(wavenumbers, path_of_shift(aperture, shift)), places=fit.places + shift
    )

    def costs(candidate: CoarseFit) -> Array:
        signatures, places = corrected(scenes, candidate.corrections), candidate.places
        held = places[:, -1]
        places = improve(aperture, places, signatures, scenes.audible, wavenumbers, near=False)
        places[:, -1] = held
        return scenes.mean(np.log(1.0001 - project(aperture.steering_over(places, wavenumbers), signatures)[1]))

    gains = costs(fit) - costs(far)
    plainly_better = gains.mean() > _SIGMAS * gains.std() / np.sqrt(min(len(gains), _MOST_INDEPENDENT))
    if not plainly_better and bulge * abs(shift[-1]) > _NO_CURVATURE:
        return None
    return replace(far, places=far.places * np.append(np.ones(aperture.dimensions), 0))
