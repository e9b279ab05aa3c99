"""A walk round an array in a simulated room, and what a table leaves of its errors."""

import numpy as np

import calibapp
from tests import rooms

BAND = (500, 5000)


def recorded(seed=0, *, errors=None, walk=None, **room):
    positions, sources, responses = rooms.responses(seed, **room)
    rng = np.random.default_rng(seed)
    truth = rooms.Errors.draw(positions, rng, **errors or {})
    return rooms.add_noise(truth.distort(rooms.walk(responses, rng, **walk or {})), rng), positions, truth, sources


def calibrated(folder, samples, positions, **options):
    recording, geometry = rooms.save(folder, samples, positions)
    return calibapp.calibrate(recording, geometry=geometry, **{"band": BAND, **options})


def left(result, truth, sensors=slice(None)):
    """dB and degrees, apart from tilt and curvature, as these walks have no pauses."""
    logs = rooms.remaining(result.corrections[sensors], truth.gains(result.frequencies)[sensors])
    return rooms.db_and_degrees(rooms.untilted(logs, result.positions[sensors]))


def within_target(result, truth):
    level, phase = left(result, truth)
    return level < 0.25 and phase < 1.0


def flags(result):
    return {index: flag for index, flag in enumerate(result.status) if flag != "ok"}
