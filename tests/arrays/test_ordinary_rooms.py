import numpy as np
import pyroomacoustics as pra
import pytest
from pyroomacoustics.directivities import CardioidFamily, DirectionVector

from benchmarks import ordinary
from tests import built_arrays, ordinary_rooms, rooms


@pytest.mark.parametrize("pressure", [1.0, 0.5])
def test_the_simulated_rooms_are_those_of_pyroomacoustics(pressure):
    size, centre, source = np.array([5.0, 4.4, 2.8]), np.array([2.2, 2.0, 1.2]), np.array([3.1, 2.5, 1.6])
    microphones = centre + np.array([[0.05, 0, 0], [-0.05, 0, 0]])
    absorption, _ = pra.inverse_sabine(0.2, size)
    room = pra.ShoeBox(size, fs=rooms.RATE, materials=pra.Material(absorption), max_order=14)
    room.add_source(source)
    patterns = [CardioidFamily(DirectionVector(azimuth, 90), p=pressure) for azimuth in (0, 180)]
    room.add_microphone_array(pra.MicrophoneArray(microphones.T, rooms.RATE, patterns if pressure < 1 else None))
    room.compute_rir()
    ours = ordinary_rooms.impulse_responses(size, 0.2, microphones, source, pressure=pressure)[:1500]
    theirs = np.stack([response[:1500] for (response,) in room.rir], axis=1)
    one, other = (np.fft.rfft(samples, axis=0)[47:375].ravel() for samples in (ours, theirs))
    assert abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other) > 0.99


@pytest.mark.parametrize("family", [*ordinary_rooms.FAMILIES, "directional"])
def test_a_draw_of_each_family_is_solved(family):
    found = ordinary.judge(5000, family, stops=14, seconds=0.4, rt60=0.4, arc=300, pause=0.3, snr=35, speech=False)
    assert found.is_solved
    assert found.after[0] < found.matched_db + 0.02


def test_a_short_line_with_sources_near_its_plane_in_a_live_room():
    line = np.outer(np.arange(6) - 2.5, [0.035, 0, 0])
    found = ordinary.judge(
        5001, "line", positions=line, healthy=False, rt60=0.5, heights=(0.05, 0.4), stops=16, ruler=0
    )
    assert (found.verdict, found.after[0] < 0.15, found.after[1] < 2) == ("apply", True, True)


def test_levels_go_out_without_phases_and_the_verdict_says_so(tmp_path):
    drawn = built_arrays.walked(5002, "circle", healthy=True, stops=10)
    result = built_arrays.calibrated(
        tmp_path, drawn, drawn.samples * np.where(np.arange(len(drawn.told)) == 2, 1.5, 1), position_tolerance=0.003
    )
    assert result.verdict == "apply"
    assert "3 is 3." in " ".join(result.reasons)
    assert result.findings["bearings"] == "relative"


def test_one_talker_is_one_place(tmp_path):
    drawn = built_arrays.walked(5003, "square", stops=1, seconds=6, speech=True, rt60=0.5, distance=1.5)
    result = built_arrays.calibrated(tmp_path, drawn)
    assert result.verdict == "unreliable"
    assert "20 or more places" in " ".join(result.advice)
