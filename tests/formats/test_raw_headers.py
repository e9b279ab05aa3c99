import struct

import numpy as np
import pytest

import calibapp
from calibapp.core.errors import ChoiceNeeded, InputError
from calibapp.inputs import read_file
from tests import plane_waves
from tests.plane_waves import BAND, RATE, RING
from tests.real_data import DATA

PERIOD = struct.pack("<d", 32.0)
BARE = {"raw_format": "ru16_le", "raw_channels": 5}
SIGNED = {"raw_format": "ri16_le", "raw_channels": 3}


def counts(samples, glitch=False):
    """As a 12-bit converter gives them, with a fifth channel that is not connected."""
    values = np.pad(np.round(2010 + 1500 * samples), ((0, 0), (0, 1))).astype("<u2")
    if glitch:
        values[0, :4] = 4095
    return values


def signed(seed=0):
    return np.round(8000 * plane_waves.takes(seed, 1)[0][:, :3]).astype("<i2")


def read(folder, content, **options):
    (folder / "take.bin").write_bytes(content)
    take = read_file(folder / "take.bin", options)
    stored = np.round(32768 * take.read(0, take.length)) + 32768 * (options["raw_format"] == "ru16_le")
    return stored, " ".join(take.notes)


@pytest.mark.parametrize(
    "header", [PERIOD, struct.pack("<I", 31250), b"ADC", b"LOG1" + bytes(40), PERIOD + b"\1\0"], ids=len
)
@pytest.mark.parametrize("glitch", [False, True])
def test_a_header_before_a_bare_converters_samples_is_found(tmp_path, header, glitch):
    values = counts(plane_waves.takes(count=1)[0], glitch)
    stored, note = read(tmp_path, header + values.tobytes(), **BARE)
    skipped = len(values) - len(stored)
    assert skipped in (0, glitch)  # a wild first frame may as well be header
    assert np.array_equal(stored, values[skipped:])
    assert f"header of {len(header) + 10 * skipped} bytes" in note


@pytest.mark.parametrize("header", [PERIOD, struct.pack("<I", 16000), b"SND1" + struct.pack("<ii", 3, -(2**30))])
def test_a_header_before_sound_with_no_offset_is_found(tmp_path, header):
    assert np.array_equal(read(tmp_path, header + signed().tobytes(), **SIGNED)[0], signed())


@pytest.mark.parametrize("lost", range(1, 10))
@pytest.mark.parametrize("glitch", [False, True])
def test_a_file_that_is_cut_short_is_never_rotated(tmp_path, lost, glitch):
    values = counts(plane_waves.takes(count=1)[0], glitch)
    with pytest.raises(ChoiceNeeded, match="raw_header"):
        read(tmp_path, values.tobytes()[:-lost], **BARE)
    stored, note = read(tmp_path, values.tobytes()[:-lost], **BARE, raw_header=0)
    assert (np.array_equal(stored, values[:-1]), "cut short" in note) == (True, True)


@pytest.mark.parametrize("lost", range(1, 10))
def test_a_file_with_a_header_that_is_cut_short_too_is_asked_about(tmp_path, lost):
    values = counts(plane_waves.takes(count=1)[0])
    with pytest.raises(ChoiceNeeded):
        read(tmp_path, PERIOD + values.tobytes()[:-lost], **BARE)
    assert np.array_equal(read(tmp_path, PERIOD + values.tobytes()[:-lost], **BARE, raw_header=8)[0], values[:-1])


def test_a_header_that_looks_like_sound_must_be_given(tmp_path):
    content = struct.pack("<hh", 3, 16) + signed().tobytes()
    with pytest.raises(ChoiceNeeded, match="4 left over"):
        read(tmp_path, content, **SIGNED)
    assert np.array_equal(read(tmp_path, content, **SIGNED, raw_header=4)[0], signed())


@pytest.mark.parametrize(
    "wrong", [{"raw_header": 4}, {"raw_header": 10**6}, {"raw_channels": 3}, {"raw_channels": 7, "raw_header": 8}]
)
def test_wrong_options_are_refused(tmp_path, wrong):
    with pytest.raises(InputError):
        read(tmp_path, PERIOD + counts(plane_waves.takes(count=1)[0]).tobytes(), **BARE | wrong)


def test_apply_keeps_the_header(tmp_path):
    for index, samples in enumerate(plane_waves.takes()):
        (tmp_path / f"{index}.bin").write_bytes(PERIOD + np.round(8000 * samples).astype("<i2").tobytes())
    options = {"raw_format": "ri16_le", "raw_channels": 4, "raw_header": 8, "sample_rate": RATE}
    result = calibapp.calibrate(tmp_path, geometry=RING, band=BAND, **options)
    calibapp.apply(result, tmp_path / "0.bin", tmp_path / "fixed.bin")
    content = (tmp_path / "fixed.bin").read_bytes()
    levels = 20 * np.log10(np.frombuffer(content[8:], "<i2").reshape(6000, 4).std(axis=0))
    assert (content[:8], np.ptp(levels) < 0.3) == (PERIOD, True)


@pytest.mark.realdata
def test_three_home_built_microphones_calibrate_from_their_own_files():
    files, geometry = sorted(DATA.glob("triangle3/*/0.bin")), DATA / "triangle3/geometry.csv"
    options = BARE | {"geometry": geometry, "sample_rate": 31250, "channels": "1-3", "band": (477, 2821)}
    whole, cut = (calibapp.calibrate(files, **options, time=time) for time in (None, (0.128, 1)))
    assert whole.summary["level_db"] == pytest.approx(cut.summary["level_db"], abs=0.1)
    assert whole.summary["level_db"] == pytest.approx([-0.46, -0.36, 0.83], abs=0.3)
    notes = " ".join(whole.notes)
    assert ("header of 8 bytes" in notes, "glitch" in notes, "impulse" in notes) == (True, True, False)
