import numpy as np
import pytest

import calibapp
from tests import radio, rooms
from tests.real_data import (
    RADAR,
    RADAR_OPTIONS,
    off_plane_waves,
    radar_cube,
    sky,
)

pytestmark = pytest.mark.realdata


@pytest.mark.parametrize("polarisation", [0, 1])
def test_lofar_comes_near_the_observatorys_table(tmp_path, polarisation):
    covariance, options, reference = sky("lofar", polarisation)
    gains, compared = radio.cables(np.random.default_rng(0), 48) ** 2, np.delete(np.arange(48), [19, 46])
    np.save(tmp_path / "sky.npy", covariance * np.outer(gains, gains.conj()))
    result = calibapp.calibrate(tmp_path / "sky.npy", **options)
    level, phase = rooms.db_and_degrees(
        rooms.remaining(result.corrections[compared], (gains / reference)[compared, None])
    )
    assert (result.verdict, level < 1.7, phase < 7) == ("apply", True, True)


def test_tart_is_explained(tmp_path):
    covariance, options, _ = sky("tart")
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random(24))
    np.save(tmp_path / "sky.npy", covariance := covariance * np.outer(turns, turns.conj()))
    gains = calibapp.calibrate(tmp_path / "sky.npy", **options).gains[:, 0]
    assert radio.unexplained(covariance, radio.sky_terms(options)[0], gains, covariance != 0) < 0.1


def test_openradars_echoes_become_plane_waves():
    result = calibapp.calibrate(RADAR, **RADAR_OPTIONS)
    assert (result.verdict, off_plane_waves(radar_cube(), result.corrections[:, 0]) < 0.015) == ("apply", True)


@pytest.mark.parametrize("polarisation", [0, 1])
def test_lofars_levels_ignore_a_noisy_receiver_and_its_conjugate_is_named(tmp_path, polarisation):
    covariance, options, _ = sky("lofar", polarisation)
    results = []
    for values in (covariance, covariance * (1 + 3 * np.diag(np.arange(48) == 5)), covariance.conj()):
        np.save(tmp_path / "sky.npy", values)
        results.append(calibapp.calibrate(tmp_path / "sky.npy", **options))
    assert results[1].corrections == pytest.approx(results[0].corrections, rel=1e-4)
    assert (results[2].verdict, "I and Q" in results[2].reasons[0]) == ("unreliable", True)
