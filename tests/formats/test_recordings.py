from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest
import scipy.io
import sofar
import soundfile

import calibapp
from calibapp.samples import samples
from tests import rooms, writers


@pytest.mark.parametrize("name", writers.NAMES)
def test_every_format_gives_the_same_corrections(tmp_path, walk, name):
    options = writers.write(tmp_path / name, walk.samples, walk.rate)
    assert walk.matches(calibapp.calibrate(tmp_path / name, geometry=walk.geometry, **options))


@pytest.mark.parametrize("name", ["iq.sigmf-meta", "iq.cf32", "iq.mat", "iq73.mat", "iq.npy", "iq.h5"])
def test_every_complex_format_gives_the_same_corrections(tmp_path, solved, name):
    job, path = samples()["antennas"].job, tmp_path / name
    values, options = np.load(job.files[0])["snapshots"], {"frequency": 2.4e9}
    match name:
        case "iq.sigmf-meta":
            writers.sigmf(path, values.T, 1e6, options.pop("frequency"))
        case "iq.cf32":
            values.T.tofile(path)
            options["raw_channels"] = 16
        case "iq.mat":
            scipy.io.savemat(path, {"runs": np.array([None, values], object)[1:]})
        case "iq73.mat":
            hdf5storage.savemat(str(path), {"x": values, "fc": options.pop("frequency")}, store_python_metadata=False)
        case "iq.npy":
            np.save(path, values.T)
        case "iq.h5":
            with h5py.File(path, "w") as file:
                file["iq"] = values
    result = calibapp.calibrate(path, geometry=job.geometry, **options)
    assert result.corrections == pytest.approx(solved("antennas").corrections, rel=1e-4)


def test_one_file_per_sensor_in_numeric_order_and_cut_to_the_shortest(tmp_path, solved):
    job = samples()["microphones"].job
    sound, rate = soundfile.read(job.files[0])
    for number, channel in enumerate(sound.T, 1):
        soundfile.write(tmp_path / f"mic{number}.wav", np.pad(channel, (0, 100 * (number % 3))), rate)
    result = calibapp.calibrate(sorted(tmp_path.iterdir()), geometry=job.geometry)
    assert result.corrections == pytest.approx(solved("microphones").corrections)
    assert "cut to the shortest" in " ".join(result.notes)


def test_more_channels_than_positions_names_both_counts_and_the_option(cli, walk):
    soundfile.write("ten.wav", np.pad(walk.samples[:, ::-1], ((0, 0), (1, 1))), walk.rate)
    command = ("calibrate", "ten.wav", "--geometry", walk.geometry, "-o", "r.calib")
    assert cli(*command).refused("10 channels", "8 positions", "--set channels=")
    assert cli(*command, "--set", "channels=9-2").code == 0
    assert walk.matches(calibapp.load("r.calib"))
    assert cli("apply", "r.calib", "ten.wav", "-o", "fixed.wav").code == 0
    assert calibapp.calibrate("fixed.wav", geometry=walk.geometry, channels="9-2").verdict == "not-needed"


def test_silent_channels_that_move_are_reported_per_file(tmp_path, walk):
    for number, part in enumerate(np.array_split(walk.samples.copy(), 4)):
        part[:, {0: [1], 2: [6]}.get(number, [])] = 0
        soundfile.write(tmp_path / f"take{number}.wav", part, walk.rate)
    notes = calibapp.calibrate(tmp_path, geometry=walk.geometry).notes
    assert {"take0.wav: silent channel(s) 2.", "take2.wav: silent channel(s) 7."} <= set(notes)


def test_names_that_are_numbers_stay_with_their_sensors(cli, walk):
    names = ["1", "2", "10", "3", "20", "4", "11", "5"]
    Path("g.csv").write_text(
        "sensor,x,y\n" + "".join(f"{name},{x},{y}\n" for name, (x, y, _) in zip(names, walk.positions, strict=True))
    )
    assert cli("calibrate", walk.file, "--geometry", "g.csv", "--set", "exclude=10", "-o", "t.csv").code == 0
    table, others = calibapp.load("t.csv"), [0, 1, 3, 4, 5, 6, 7]
    assert (list(table.sensors), table.status[2], set(table.corrections[2])) == (names, "excluded", {1})
    assert rooms.db_and_degrees(rooms.remaining(table.corrections[others], walk.result.gains[others]))[0] < 0.15


def test_an_acoular_file_without_its_rate_asks_for_it(cli, walk):
    with h5py.File("home-made.h5", "w") as file:
        file["time_data"] = walk.samples
    assert cli("calibrate", "home-made.h5", "--geometry", walk.geometry, "-o", "t.csv").refused("--set sample_rate=")
    assert walk.matches(calibapp.calibrate("home-made.h5", geometry=walk.geometry, sample_rate=walk.rate))


def test_sofa_delays_are_added_and_its_spherical_receivers_are_the_geometry(tmp_path):
    positions, _, responses = rooms.responses(0, "circle", 8, 0.2, 0.2, 12)
    responses, early = np.pad(responses[:, :1200], ((0, 0), (40, 40), (0, 0))), 3 * np.arange(8)
    for place, response in enumerate(responses):
        _, geometry = rooms.save(tmp_path, response, positions, name=f"{place}.wav")
    sofa = sofar.Sofa("GeneralFIR")
    sofa.Data_IR = np.stack([np.roll(responses[..., n], -shift, axis=1) for n, shift in enumerate(early)], axis=1)
    sofa.Data_Delay, sofa.Data_SamplingRate = early[None], rooms.RATE
    sofa.ReceiverPosition = np.column_stack([45.0 * np.arange(8), np.zeros(8), np.full(8, 0.1)])
    sofa.ReceiverPosition_Type, sofa.ReceiverPosition_Units = "spherical", "degree, degree, metre"
    sofar.write_sofa(str(tmp_path / "a.sofa"), sofa)
    found = calibapp.calibrate(tmp_path / "a.sofa", band=(1000, 4000))
    expected = calibapp.calibrate(tmp_path / "*.wav", geometry=geometry, band=(1000, 4000))
    assert found.positions == pytest.approx(positions)
    assert found.corrections == pytest.approx(expected.corrections, rel=1e-3)
    assert "12 of 12 takes are impulse responses" in " ".join(found.notes)


@pytest.mark.parametrize("name", ["walk.raw", "walk.csv", "walk"])
def test_content_outranks_the_extension(tmp_path, solved, name):
    job = samples()["microphones"].job
    (tmp_path / name).write_bytes(job.files[0].read_bytes())
    result = calibapp.calibrate(tmp_path / name, geometry=job.geometry)
    assert np.array_equal(result.corrections, solved("microphones").corrections)
