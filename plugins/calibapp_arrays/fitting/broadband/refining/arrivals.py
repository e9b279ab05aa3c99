"""Reduces each group of places to its times of arrival, from its misfit over all frequencies."""

import numpy as np

from calibapp.plugin import TINY, Array
from calibapp_arrays.fitting.broadband.refining.fine import FineFit
from calibapp_arrays.physics.aperture import Aperture

_NEGLIGIBLE = 0.02  # of the mean leverage
_LONGEST = 1.1  # times the usual direction's length
_UNSEEN = 1e-6  # of the largest information: rounding in single precision


def group_arrivals(aperture: Aperture, wavenumbers: Array, fit: FineFit) -> tuple[Array, Array, Array]:
    """Per group that counts: its place, its advances after the present corrections, and their information."""
    found: list[tuple[Array, Array, Array]] = []
    lengths = np.linalg.norm(fit.places[:, :-1], axis=1)
    # No wave has a direction longer than 1. A few that seem to are noise, and would only inflate the array.
    longest = _LONGEST * max(np.quantile(lengths, 0.75, weights=fit.leverages + TINY, method="inverted_cdf"), 1)
    for group in range(fit.groups.max() + 1):
        members = fit.groups == group
        if not (leverages := fit.leverages[members]).sum() > _NEGLIGIBLE * fit.leverages.sum() / (fit.groups.max() + 1):
            continue
        place = np.average(fit.places[members], axis=0, weights=leverages)
        if np.linalg.norm(place[:-1]) > longest and len(found):
            continue
        heard = fit.heard[members].any(axis=0)
        own = _information(aperture, wavenumbers, place, fit.precision, fit.strengths[:, members].sum(axis=1))
        centring = np.diag(heard) - np.outer(heard, heard) / max(heard.sum(), 1)
        values, vectors = np.linalg.eigh(centring @ own @ centring)
        values, vectors = values[seen := values > _UNSEEN * values[-1]], vectors[:, seen]
        gradient = -wavenumbers @ fit.gradients[:, members].sum(axis=1).imag
        information = (vectors * values) @ vectors.T * np.outer(heard, heard)
        found.append((place, vectors @ (gradient @ vectors / values) - aperture.paths(place)[0], information))
    places, advances, informations = map(np.array, zip(*found, strict=True))
    return places, advances, informations


def _information(aperture: Aperture, wavenumbers: Array, place: Array, precision: Array, strengths: Array) -> Array:
    """On the advances (sensors, sensors), with the source's amplitude unknown at each frequency."""
    steering = aperture.steering_over(place[None], wavenumbers)[:, 0]
    weighted = (steering.conj()[:, :, None] * precision * steering[:, None]).astype(complex)
    absorbed, weights = weighted.sum(axis=2), wavenumbers**2 * strengths
    shared = (absorbed.T * (weights / absorbed.sum(axis=1).real)) @ absorbed.conj()
    return (np.tensordot(weights, weighted, 1) - shared).real
