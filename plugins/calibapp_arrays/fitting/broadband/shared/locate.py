"""Finds each scene's source, using all frequencies together.

A grid is searched for the peak of the steered response with the phase transform. Gauss-Newton steps then minimise the
sum over frequencies of w |s - a(place) c|^2, for the `signatures` s and steering vectors a, with c eliminated.
"""

import numpy as np

from calibapp.plugin import TINY, Array, Monitor, power, unit
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.propagation.free import slopes
from calibapp_arrays.physics.stepping import damped_step

_GRID_POINTS = 8000
_MOST_GRID_POINTS = 150_000
_SEARCH_BINS = 16
_BAND_PARTS = 6
_CHUNK = 4096
_PRIOR_MISFIT = 0.3  # of a scene's mean misfit, added to each frequency's so that none has all the weight
_RIDGE = 1e-4  # of the curvature along a sensor at the array's edge; it holds what the array cannot see
_LONGEST_TURN = 0.7  # radians RMS in one step, which stays within the main lobe


def locate(
    aperture: Aperture, signatures: Array, audible: Array, wavenumbers: Array, near: bool, monitor: Monitor
) -> Array:
    """The places (scenes, coordinates). Low frequencies need only a coarse grid and guide the higher ones."""
    affordable = [aperture.grid_size(wavenumber, near) <= _GRID_POINTS for wavenumber in wavenumbers]
    top = max(sum(affordable), min(6, len(wavenumbers)))
    excess = aperture.grid_size(wavenumbers[top - 1], near) / _MOST_GRID_POINTS
    grid = aperture.grid(wavenumbers[top - 1] / max(excess, 1) ** (1 / min(aperture.dimensions + near, 3)), near)
    bins = np.unique(np.linspace(0, top - 1, _SEARCH_BINS).round().astype(int))
    phases = unit(signatures[bins]).conj() * np.sqrt(audible[bins, :, None])
    best, places = np.full(signatures.shape[1], -1.0), np.zeros((signatures.shape[1], grid.shape[1]))
    for start in range(0, len(grid), _CHUNK):
        monitor.report(0.8 * start / len(grid))
        chunk = grid[start : start + _CHUNK]
        scores = np.zeros((len(best), len(chunk)), np.float32)
        for pattern, wavenumber in zip(phases, wavenumbers[bins], strict=True):
            steering = aperture.steering_over(chunk, np.array([wavenumber]))[0]
            scores += power(pattern @ steering.T) / power(steering).sum(axis=1)
        better = scores.max(axis=1) > best
        best[better], places[better] = scores.max(axis=1)[better], chunk[scores.argmax(axis=1)[better]]
    while True:
        bins = np.unique(np.linspace(0, top - 1, 2 * _SEARCH_BINS).round().astype(int))
        for _ in range(3):
            monitor.report(0.9)
            places = improve(aperture, places, signatures[bins], audible[bins], wavenumbers[bins], near)
        if top == len(wavenumbers):
            return places
        top = max(top + 1, int(np.searchsorted(wavenumbers, 2 * wavenumbers[top - 1], side="right")))


def project(steering: Array, signatures: Array) -> tuple[Array, Array]:
    """The part of each signature that its steering vector explains, and that part's share of the power."""
    matches = np.einsum("fsm,fsm->fs", steering.conj(), signatures)
    lengths = np.einsum("fsm,fsm->fs", steering.conj(), steering).real
    return steering * (matches / lengths)[..., None], power(matches) / (lengths * power(signatures).sum(axis=2) + TINY)


def improve(
    aperture: Aperture, places: Array, signatures: Array, audible: Array, wavenumbers: Array, near: bool
) -> Array:
    """One Gauss-Newton step on every place."""
    steering = aperture.steering_over(places, wavenumbers)
    fitted, explained = project(steering, signatures)
    # Weighted by the inverse misfit, so that frequencies spoilt by reflections or noise count less.
    misfit, sizes = 1 - explained, power(signatures).sum(axis=2)
    weights = audible / ((misfit + _PRIOR_MISFIT * misfit.mean(axis=0) + 1e-5) * sizes + TINY)
    residuals, strengths = (signatures - fitted) * weights[..., None], weights * explained * sizes
    if aperture.is_free:
        gradient, curvature = _free_equations(aperture, places, fitted.conj() * residuals, strengths, wavenumbers, near)
    else:
        derivatives = aperture.derivatives(places, wavenumbers, near).astype(np.complex64)
        gradient, curvature = _any_equations(steering, derivatives, fitted, residuals, strengths)
    stiffness = wavenumbers**2 @ strengths + TINY
    units = np.append(np.full(aperture.dimensions, aperture.radius), aperture.radius**2)[: gradient.shape[1]]
    ridge = _RIDGE * stiffness[:, None, None] * np.diag(units**2)
    metric = curvature * ((wavenumbers[-1] / _LONGEST_TURN) ** 2 / stiffness)[:, None, None]
    moved = places.copy()
    moved[:, : gradient.shape[1]] += damped_step(curvature, gradient, ridge, metric)
    moved[:, :-1] /= np.maximum(np.linalg.norm(moved[:, :-1], axis=1, keepdims=True) / 2, 1)
    moved[:, -1] = np.clip(moved[:, -1], -0.3 * aperture.nearest_q, 1.3 * aperture.nearest_q)
    return moved


def _free_equations(
    aperture: Aperture, places: Array, products: Array, strengths: Array, wavenumbers: Array, near: bool
) -> tuple[Array, Array]:
    """Each place's gradient and curvature. In free air the paths hold for all frequencies, which saves most work."""
    of_paths, of_levels = (values[:, : None if near else -1] for values in slopes(aperture.points, places))
    shares = aperture.paths(places)[1] ** -2.0
    shares /= shares.sum(axis=1, keepdims=True)
    gradient = np.einsum("spm,sm->sp", of_levels, products.real.sum(axis=0))
    gradient -= np.einsum("spm,sm->sp", of_paths, np.tensordot(wavenumbers.astype(np.float32), products.imag, 1))
    curvature = (wavenumbers**2 @ strengths)[:, None, None] * _covariance(of_paths, shares)
    return gradient, curvature + strengths.sum(axis=0)[:, None, None] * _covariance(of_levels, shares)


def _any_equations(
    steering: Array, derivatives: Array, fitted: Array, residuals: Array, strengths: Array
) -> tuple[Array, Array]:
    """The same from the steering's derivatives, less what a change of the source's amplitude takes up."""
    lengths = power(steering).sum(axis=2)
    amplitudes = np.einsum("fsm,fsm->fs", steering.conj(), fitted) / lengths
    along = np.einsum("fsm,fspm->fsp", steering.conj(), derivatives) / lengths[..., None]
    across = derivatives - along[..., None] * steering[:, :, None]
    gradient = np.einsum("fspm,fsm->sp", across.conj(), residuals * amplitudes.conj()[..., None]).real
    scaled = (across * np.sqrt(strengths / lengths)[..., None, None]).transpose(1, 2, 0, 3).reshape(*gradient.shape, -1)
    return gradient, (scaled.conj() @ scaled.swapaxes(1, 2)).real


def direction_errors(aperture: Aperture, places: Array, signatures: Array, audible: Array, wavenumbers: Array) -> Array:
    """The standard error of each scene's direction, by the jackknife over parts of the band."""
    parts = np.array_split(np.arange(len(wavenumbers)), min(_BAND_PARTS, len(wavenumbers)))
    others = [np.delete(np.arange(len(wavenumbers)), part) for part in parts]
    moved = np.array(
        [improve(aperture, places, signatures[bins], audible[bins], wavenumbers[bins], near=False) for bins in others]
    )
    return np.sqrt((len(parts) - 1) * moved[..., :-1].var(axis=0).sum(axis=1))


def _covariance(values: Array, shares: Array) -> Array:
    centred = values - values @ shares[..., None]
    return (centred * shares[:, None]) @ centred.swapaxes(1, 2)
