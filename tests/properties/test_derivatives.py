"""Every derivative that is written by hand, against central differences."""

from dataclasses import replace

import numpy as np
import pytest

from calibapp import Monitor
from calibapp_arrays.fitting.broadband.refining.gain_step import gain_step
from calibapp_arrays.fitting.broadband.shared import locate
from calibapp_arrays.fitting.narrowband.searching.sources import SourceFinder
from calibapp_arrays.fitting.positions import adjustment
from calibapp_arrays.physics.aperture import Aperture
from calibapp_arrays.physics.propagation import free
from calibapp_arrays.physics.propagation.directivity import FirstOrder
from calibapp_arrays.physics.propagation.sphere import RigidSphere
from calibapp_isar.fitting import joint
from calibapp_isar.physics.imaging import CrossRange
from calibapp_isar.physics.motion import Motion
from calibapp_networks.fitting.solving.field import _Likelihood
from calibapp_networks.physics.modes import RandomField

WAVENUMBERS = np.array([20.0, 45.0])


def differences(function, at, step=1e-6):
    """(len(at), ...): the slope of `function` along each element."""
    return np.array([(function(at + move) - function(at - move)) / (2 * step) for move in step * np.eye(len(at))])


def assert_close(written, measured, share=1e-4):
    assert np.abs(measured).max() > 0
    assert np.abs(written - measured).max() < share * np.abs(measured).max()


def noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def points(rng):
    normals = rng.standard_normal((9, 3))
    return 0.06 * normals / np.linalg.norm(normals, axis=1, keepdims=True)


@pytest.fixture
def place(rng):
    direction = rng.standard_normal(3)
    return np.append(direction / np.linalg.norm(direction), rng.uniform(0.5, 2))


@pytest.mark.parametrize("kind", ["free", "sphere", "cardioid"])
def test_the_steering(points, place, kind):
    propagation = {
        "free": free.FREE_FIELD,
        "sphere": RigidSphere(0.06, points / 0.06),
        "cardioid": FirstOrder("cardioid", points / 0.06),
    }[kind]
    aperture = Aperture.of(points, WAVENUMBERS[-1], 0, propagation)
    measured = differences(lambda at: aperture.steering(at, WAVENUMBERS[0]), place)
    assert_close(aperture.derivatives(place[None], WAVENUMBERS, near=True)[0, 0], measured, 2e-3)


def test_the_paths_and_the_spreading(points, place):
    of_paths, of_levels = free.slopes(points, place[None])
    assert_close(of_paths[0], differences(lambda at: free.paths(points, at[None])[0][0], place))
    assert_close(of_levels[0], differences(lambda at: -np.log(free.paths(points, at[None])[1][0]), place))


@pytest.mark.parametrize("is_shortcut", [True, False])
def test_the_pull_on_a_broadband_source(rng, points, place, is_shortcut):
    aperture, signatures = Aperture.of(points, WAVENUMBERS[-1]), noise(rng, 2, 1, 9)

    def steering(at):
        return np.array([aperture.steering(at[None], wavenumber) for wavenumber in WAVENUMBERS])

    def cost(at):
        return np.sum(np.abs(signatures - locate.project(steering(at), signatures)[0]) ** 2) / 2

    fitted, strengths = locate.project(steering(place), signatures)[0], np.ones((2, 1))
    if is_shortcut:
        products = fitted.conj() * (signatures - fitted)
        gradient = locate._free_equations(aperture, place[None], products, strengths, WAVENUMBERS, True)[0]
    else:
        derivatives = aperture.derivatives(place[None], WAVENUMBERS, True)
        gradient = locate._any_equations(steering(place), derivatives, fitted, signatures - fitted, strengths)[0]
    assert_close(gradient[0], -differences(cost, place), 1e-3)


def test_the_pull_on_narrowband_sources(rng, points, place):
    finder, scenes = SourceFinder(Aperture.of(points, 45.0), 45.0, True), noise(rng, 1, 9, 3)
    places, active = np.array([[place, place * [-1, 1, -1, 0.5]]]), np.ones((1, 2), bool)

    def cost(at):
        return np.sum(np.abs(finder.fit(scenes, at.reshape(places.shape), active).residual) ** 2) / 2

    fit = finder.fit(scenes, places, active)
    assert_close(np.einsum("pmr,mr->p", fit.slopes[0].conj(), fit.residual[0]).real, -differences(cost, places.ravel()))


def test_the_pull_on_the_gains(rng):
    steering, signatures, root = noise(rng, 1, 6, 5), noise(rng, 1, 6, 5), noise(rng, 5, 5)
    precision = root @ root.conj().T
    step = gain_step(steering, signatures, precision[None], np.ones((1, 6)), np.arange(6), np.ones((6, 5), bool))

    def cost(at):
        total = 0
        for weight, wave, heard in zip(step.weights[0], steering[0], signatures[0], strict=True):
            white_wave, white = root.conj().T @ wave, root.conj().T @ (heard * np.exp(at[:5] + 1j * at[5:]))
            total += weight * np.linalg.lstsq(white_wave[:, None], white)[1][0] / 2
        return total

    # The step leaves out the residual's own term, which would only shrink every gain, so it is put back here.
    sources = (
        signatures[0]
        - (signatures[0] @ (steering[0] @ precision.conj()).conj().T).diagonal()[:, None]
        * steering[0]
        / np.einsum("sm,mn,sn->s", steering[0].conj(), precision, steering[0])[:, None]
    )
    pull = step.gradients[0].sum(axis=0) - step.weights[0] @ (sources.conj() * (sources @ precision.conj()))
    assert_close(np.append(pull.real, pull.imag), -differences(cost, np.zeros(10)))


def test_the_pull_on_the_positions(rng, points):
    directions = rng.standard_normal((5, 3))
    places = np.column_stack([directions / np.linalg.norm(directions, axis=1, keepdims=True), np.ones(5)])
    advances = -free.paths(points, places)[0] + 1e-3 * rng.standard_normal((5, 9))
    arrivals = adjustment.Arrivals(advances, np.tile(1e6 * np.eye(9), (5, 1, 1)), np.ones(5), 0.5, np.zeros((9, 0)), 1)
    state, weights = adjustment.Adjustment(points, np.zeros(9), places), np.ones(5)
    for _ in range(30):  # the sources are eliminated, so they must be at their best
        state = replace(state, places=state.places + adjustment._source_terms(arrivals, state, weights)[-1])

    def cost(at):
        moved = replace(state, delays=at[:9], points=points + at[9:].reshape(3, 9).T)
        return adjustment._misfits(arrivals, moved).sum() / 2

    assert_close(adjustment._equations(arrivals, state, weights, 3).gradient, -differences(cost, np.zeros(36)), 1e-2)


def test_the_likelihood_of_a_field(rng):
    likelihood = _Likelihood(np.cov(rng.standard_normal((7, 40))), rng.random((7, 2)), RandomField(False), 40)
    values = likelihood.first_values(np.ones(7))
    assert_close(likelihood._derivatives(values)[0], differences(likelihood._cost, values))


@pytest.mark.parametrize("kind", ["smooth", "jitter"])
def test_the_sharpness_of_an_image(rng, monkeypatch, kind):
    compared = []

    def minimize(loss, start, **_):
        compared.append((loss(start)[1], differences(lambda at: loss(at)[0], start, 1e-2)))
        return type("Found", (), {"x": start})

    monkeypatch.setattr(joint, "minimize", minimize)
    start = Motion(kind, np.zeros(16), np.ones(16, complex), 0)
    joint.refined(noise(rng, 16, 16).astype(np.complex64), CrossRange(16, np.arange(16)), start, Monitor())
    assert_close(*compared[0], 1e-2)
