from pathlib import Path

import numpy as np
import pytest
import soundfile

import calibapp
from calibapp.core.errors import ChoiceNeeded, InputError
from calibapp_arrays.loading.track_names import group_tracks
from tests import plane_waves
from tests.plane_waves import BAND, RATE, RING


def named(form, takes, tracks):
    return [[Path(form.format(take, track) + ".wav") for track in tracks] for take in takes]


def grouped(files, sensors, lengths=None, **settings):
    sizes = {path: lengths[row] if lengths else 1000 for row, take in enumerate(files) for path in take}
    found = group_tracks(dict(sorted(sizes.items())), sensors, settings)
    return found and list(map(list, found.takes))


@pytest.mark.parametrize(
    ("form", "takes", "tracks"),
    [
        ("{}_mic{}", range(1, 13), range(1, 5)),
        ("mic{1}_pos{0:02}", range(1, 13), range(1, 13)),
        ("take{}-ch{}", range(1, 5), range(4)),
        ("az{:03}_{}", range(0, 360, 90), range(1, 5)),
        ("{}deg_{}", range(0, 360, 90), range(1, 5)),
        ("az{:g}_{}", [0, 22.5, 45], range(1, 4)),
        ("take{}.{}", range(1, 4), range(1, 4)),
        ("{}-{}", range(1, 4), range(1, 12)),
        ("ZOOM{:04}_Tr{}", range(7, 11), range(1, 5)),
        ("{}_mic{}", ["back", "front", "left side"], range(1, 4)),
        ("take{}_{}", range(1, 4), "LR"),
        ("az{0[0]}_el{0[1]}_{1}", [(-30, 0), (-30, 20), (60, 0), (60, 20)], range(1, 3)),
        ("pos{0}_row{1[0]}_col{1[1]}", range(1, 5), [(1, 1), (1, 2), (2, 1), (2, 2)]),
        ("48k_take{0}_az{0}0_mic{1}", range(1, 6), range(1, 5)),
    ],
)
def test_names_give_the_takes(form, takes, tracks):
    files = named(form, takes, tracks)
    assert sorted(grouped(files, len(tracks))) == sorted(files)


@pytest.mark.parametrize(
    ("form", "sensors", "settings"),
    [
        ("row{}_col{}", 16, {}),
        ("row{}_col{}", 4, {}),
        ("{}_{}", 16, {}),
        ("dev{}_ch{}", None, {}),
        ("{}_ch{}", 12, {"channels": "1-12"}),
        ("{}_ch{}", None, {"track_number": "none"}),
    ],
)
def test_the_tracks_of_one_take_stay_together(form, sensors, settings):
    assert grouped(named(form, range(1, 5), range(1, 5)), sensors, **settings) is None


def test_bare_numbers_are_told_by_the_lengths_or_else_asked_about():
    files = named("{1}_{0}", range(1, 5), range(1, 5))
    assert grouped(files, 4, lengths=[1000, 1200, 900, 1100]) == files
    with pytest.raises(ChoiceNeeded) as asked:
        grouped(files, 4)
    assert (asked.value.option, asked.value.choices) == ("track_number", ("first", "second", "none"))
    assert grouped(files, 4, track_number="first") == files
    with pytest.raises(InputError, match="third number"):
        grouped(files, 4, track_number="third")


def test_an_incomplete_take_and_a_stray_file_are_named():
    files = named("{}_mic{}", range(1, 6), range(1, 5))
    with pytest.raises(InputError, match=r"noise\.wav: its name does not give a take"):
        grouped([*files, [Path("noise.wav")]], 4)
    del files[2][1]
    with pytest.raises(InputError, match=r"3_mic1\.wav: its take has 3 of the 4 tracks, and lacks mic2"):
        grouped(files, 4)


@pytest.mark.parametrize("form", ["{}_mic{}", "{1}_{0}"])
def test_tracks_calibrate_and_are_corrected_as_their_multichannel_takes_are(tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    for folder in ("whole", "tracks"):
        Path(folder).mkdir()
    files = named(f"tracks/{form}", range(1, 11), range(1, 5))
    for number, (samples, paths) in enumerate(zip(plane_waves.takes(count=10), files, strict=True), 1):
        soundfile.write(f"whole/{number}.wav", samples, RATE, "FLOAT")
        for path, track in zip(paths, samples.T, strict=True):
            soundfile.write(path, track, RATE, "FLOAT")
    whole, result = (calibapp.calibrate(folder, geometry=RING, band=BAND) for folder in ("whole", "tracks"))
    assert result.corrections == pytest.approx(whole.corrections)
    assert "10 takes of 4 tracks" in " ".join(result.notes)

    calibapp.apply(whole, "whole/3.wav", "wanted.wav")
    wanted = soundfile.read("wanted.wav")[0]
    calibapp.export(result, "table.csv")
    for index, calibration in enumerate((result, calibapp.load("table.csv"))):
        calibapp.apply(calibration, "tracks", f"fixed{index}")
        fixed = np.stack([soundfile.read(f"fixed{index}/{path.name}")[0] for path in files[2]], axis=1)
        assert fixed == pytest.approx(wanted, abs=1e-5)
    calibapp.apply(result, [files[2][index] for index in (2, 0, 3, 1)], "shuffled.wav")
    assert soundfile.read("shuffled.wav")[0] == pytest.approx(wanted[:, [2, 0, 3, 1]], abs=1e-5)
    # As many files as sensors, but all of one track.
    calibapp.apply(result, [take[1] for take in files[:4]], "second")
    assert soundfile.read(f"second/{files[2][1].name}")[0] == pytest.approx(wanted[:, 1], abs=1e-5)
