"""Each stage of the microphone method, called alone on data that fit its model exactly."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

from calibapp import Monitor
from calibapp.plugin import Geometry, Run, Wiring
from calibapp.registry import BACKENDS
from calibapp.solving import Solver
from calibapp_arrays.fitting.broadband.listening.heard import Heard
from calibapp_arrays.fitting.broadband.listening.scenes import Scenes
from calibapp_arrays.fitting.broadband.listening.survey import Survey, dominant
from calibapp_arrays.fitting.broadband.refining.fitted import refine
from calibapp_arrays.fitting.broadband.starting.posing import pose
from calibapp_arrays.fitting.broadband.starting.start import start
from calibapp_arrays.fitting.broadband.tabulating.estimate import tabulate
from calibapp_arrays.fitting.broadband.weighing.weighed import weigh
from calibapp_arrays.fitting.wiring.inspection import Inspection
from calibapp_arrays.loading.rig import Rig
from tests import built_arrays, rooms

POSITIONS, FREQUENCIES, SCENES = built_arrays.spiral(10, 0.12), np.linspace(500, 3500, 40), 30


@cache
def exact():
    """What is heard of plane waves with no room and no noise, and the sensors' gains."""
    rng = np.random.default_rng(0)
    directions = rng.standard_normal((SCENES, 3))
    ahead = directions @ POSITIONS.T / np.linalg.norm(directions, axis=1, keepdims=True) / 343
    delays = rooms.without_shapes(rng.normal(0, 20e-6, 10), POSITIONS)
    gains = np.exp(rng.normal(0, 0.15, 10) - 2j * np.pi * np.outer(FREQUENCIES, delays))
    waves = gains[:, None] * np.exp(2j * np.pi * FREQUENCIES[:, None, None] * ahead)
    spectra = (waves[..., None] * np.exp(2j * np.pi * rng.random((40, SCENES, 1, 8)))).astype(np.complex64)
    signatures, incoherence, levels, coherence = dominant(spectra)
    none, powers = np.zeros((SCENES, 10), bool), np.abs(waves) ** 2
    scenes = Scenes(
        FREQUENCIES,
        signatures,
        powers,
        incoherence,
        levels,
        coherence,
        none,
        none,
        np.zeros(SCENES, int),
        np.arange(SCENES),
        none[:, 0],
    )
    names, geometry = tuple("abcdefghij"), Geometry(path=Path(), positions=POSITIONS)
    rig = Rig(names, geometry, 343.0, "far", (), Wiring(tuple(range(1, 11))), 0.0, 16000.0)
    return Heard(rig, Survey(scenes), ("take",), Inspection.clean(10)), gains.T


@cache
def stages():
    heard, solver = exact()[0], Solver(BACKENDS.get("a-cal"), {})
    run = Run(np.arange(10), solver, solver.seconds)
    posed = pose(heard, run, Monitor())
    first = start(posed, run, Monitor())
    fitted = refine(posed, first, Monitor())
    weighed = weigh(heard, fitted, may_shrink=True)
    return {
        "the backend": first.own.corrections.T,
        "start": first.coarse.corrections.T,
        "refine": np.exp(fitted.levels.raw + 1j * fitted.refined.fit.logs.imag).T,
        "weigh": np.exp(weighed.level.values + 1j * weighed.phase.values),
        "tabulate": tabulate(heard, fitted, weighed, run, Monitor()).calibration.corrections,
    }


def test_listening_keeps_each_scenes_pattern():
    scenes = exact()[0].scenes
    levels = np.abs(scenes.signatures) ** 2 / scenes.powers
    assert max(np.abs(scenes.incoherence).max(), np.ptp(np.log(levels), axis=2).max()) < 1e-4


@pytest.mark.parametrize("stage", ["the backend", "start", "refine", "weigh", "tabulate"])
def test_a_stage_leaves_no_error(stage):
    level, phase = rooms.db_and_degrees(rooms.untilted(rooms.remaining(stages()[stage], exact()[1]), POSITIONS))
    assert (level < 0.02, phase < 0.2) == (True, True), (level, phase)
