"""`apply` gives back the user's file with only the readings changed."""

import struct
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import soundfile
from nptdms import ChannelObject, GroupObject, RootObject, TdmsFile, TdmsWriter

import calibapp
from calibapp.inputs import _choose_reader
from calibapp.plugin import Wiring
from calibapp.samples import samples
from calibapp.testing import check_round_trip
from tests import writers


def flat(factors, **more):
    """A table that scales each sensor."""
    return calibapp.Calibration(
        sensors=tuple(map(str, range(1, len(factors) + 1))),
        corrections=np.outer(factors, np.ones(4)),
        frequencies=np.array([500.0, 1000, 1500, 2000]),
        model="array",
        **more,
    )


def nodes(**gains):
    factors = np.array(list(gains.values()), float)
    return calibapp.Calibration(
        sensors=tuple(gains), corrections=factors[:, None], offsets=factors - 1, model="network"
    )


@pytest.mark.parametrize("name", writers.NAMES)
def test_a_table_of_ones_gives_every_format_back(tmp_path, walk, name):
    options = writers.write(path := tmp_path / name, walk.samples[:1500], walk.rate)
    check_round_trip(_choose_reader(path, {}, False), path, flat(np.ones(8)), options)
    calibapp.apply(flat(np.ones(8)), path, tmp_path / "fixed", **options)
    if path.suffix not in (".tdms", ".npz", ".xlsx", ".h5", ".hdf5", ".sofa", ".mat"):  # these are packed anew
        assert (tmp_path / "fixed" / name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("name", ["antennas", "isar", "network", "matrix"])
def test_a_table_of_ones_gives_every_models_data_back(solved, name):
    path = samples()[name].job.files[0]
    check_round_trip(_choose_reader(path, {}, False), path, solved(name), samples()[name].job.options)


@pytest.mark.parametrize("layout", ["ci16_be", "cu8", "cf64_le", "ci24_le", "ru8", "ru16_le", "ri32_be"])
def test_a_table_of_ones_gives_raw_bytes_back(tmp_path, layout):
    data = (
        np.random.default_rng(0).normal(size=2400).view(np.uint8)
        if "f" in layout
        else np.random.default_rng(0).bytes(9600)
    )
    (path := tmp_path / "take.bin").write_bytes(bytes(data))
    options = {"raw_format": layout, "raw_channels": 4, "sample_rate": 8000}
    check_round_trip(_choose_reader(path, {}, False), path, settings=options)


def test_the_check_catches_a_rewrite_that_changes_nothing_or_loses_the_rate(tmp_path, walk):
    reader = _choose_reader(walk.file, {}, False)
    for rate, complaint in ((walk.rate, "keeps the data"), (8000, "other than the readings")):

        class Careless(type(reader)):
            def read(self, path, settings, rate=rate):
                def rewrite(target, changes):
                    soundfile.write(target, walk.samples, rate)
                    return ()

                return replace(super().read(path, settings), rewrite=rewrite)

        with pytest.raises(AssertionError, match=complaint):
            check_round_trip(Careless(), walk.file)


@pytest.mark.parametrize(("name", "subtype"), [("a.flac", "PCM_24"), ("a.wav", "PCM_16"), ("a.aiff", "PCM_24")])
def test_a_spare_channel_in_the_middle_and_the_tags_are_untouched(tmp_path, name, subtype):
    with soundfile.SoundFile(tmp_path / name, "w", 8000, 4, subtype) as file:
        file.title = "roof, dry"
        file.write(np.random.default_rng(0).uniform(-0.3, 0.3, (3000, 4)))
    assert calibapp.apply(flat([2, 0.5, -1], wiring=Wiring((4, 1, 2), 4)), tmp_path / name, tmp_path / f"b{name}") == ()
    before = soundfile.read(tmp_path / name)[0]
    with soundfile.SoundFile(tmp_path / f"b{name}") as file:
        after = file.read()
        assert (file.subtype, file.title) == (subtype, "roof, dry")
    assert np.array_equal(after[:, 2], before[:, 2])
    assert after == pytest.approx(before * [0.5, -1, 1, 2], abs=1e-4)


def test_chunks_that_libsndfile_does_not_know_are_kept(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros((100, 3)), 8000)
    chunk, plain = b"iXML" + struct.pack("<I", 8) + b"<scene/>", (tmp_path / "a.wav").read_bytes()
    (tmp_path / "a.wav").write_bytes(whole := b"RIFF" + struct.pack("<I", len(plain) + 8) + plain[8:] + chunk)
    calibapp.apply(flat([1, 2, 3]), tmp_path / "a.wav", tmp_path / "b.wav")
    assert (tmp_path / "b.wav").read_bytes()[8 : len(whole)] == whole[8:]  # only the length, and the mark, differ


@pytest.mark.parametrize("name", ["pcm16.wav", "take.flac", "i16.raw"])
def test_clipping_is_refused_and_both_cures_work(cli, name):
    sound = 0.8 * np.sin(np.arange(4000) / 3)[:, None] * np.ones(3)
    flags = [
        word for pair in writers.write(Path(name), sound, 8000).items() for word in ("--set", "=".join(map(str, pair)))
    ]
    calibapp.save(flat([2, 1, 0.5]), "r.calib")
    command = ("apply", "r.calib", name, *flags, "-o")
    assert cli(*command, f"b{name}").refused(name, "clip", "headroom=4.1", "sample_type=float")
    assert not Path(f"b{name}").exists()
    assert cli(*command, f"b{name}", "--set", "headroom=4.1").code == 0
    assert "are lost" in cli(*command, "c.wav", "--set", "sample_type=float").err
    assert soundfile.read("c.wav")[0] == pytest.approx(sound * [2, 1, 0.5], abs=1e-3)


def test_acoular_opens_a_corrected_file(tmp_path, walk):
    import acoular

    writers.write(tmp_path / "acoular.h5", walk.samples, walk.rate)
    with h5py.File(tmp_path / "acoular.h5", "r+") as file:
        file["metadata/operator"] = 7
    calibapp.apply(flat(np.arange(1, 9)), tmp_path / "acoular.h5", tmp_path / "fixed.h5")
    fixed = acoular.TimeSamples(file=str(tmp_path / "fixed.h5"))
    assert (fixed.sample_freq, "operator" in fixed.metadata) == (walk.rate, True)
    assert fixed.data[:] == pytest.approx(walk.samples * np.arange(1, 9), abs=1e-5)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf"])
def test_the_sigmf_library_opens_a_corrected_recording_and_its_hash_holds(tmp_path, solved, suffix):
    import sigmf

    values = np.load(samples()["antennas"].job.files[0])["snapshots"].T
    writers.sigmf(tmp_path / f"iq{suffix}", values, 1e6, 2.4e9)
    calibapp.apply(solved("antennas"), tmp_path / f"iq{suffix}", tmp_path / f"fixed{suffix}")
    fixed = sigmf.fromfile(str(tmp_path / f"fixed{suffix}"))
    assert fixed.get_global_field("core:sha512")
    assert fixed.read_samples() == pytest.approx(values * solved("antennas").corrections.T, rel=1e-5)


@pytest.mark.parametrize("compressed", [False, True])
def test_a_mat_file_keeps_its_text_structs_and_spare_channels(tmp_path, solved, compressed):
    values = np.ones((18, 30), np.complex64)
    run = {"notes": "roof", "takes": np.array([None, {"iq": values, "gain": np.int16(3)}], object)[1:]}
    scipy.io.savemat(tmp_path / "a.mat", {"site": "007", "run": run, "ok": True}, do_compression=compressed)
    result = replace(solved("antennas"), wiring=Wiring(tuple(range(17, 1, -1)), 18))
    calibapp.apply(result, tmp_path / "a.mat", tmp_path / "b.mat")
    before, after = (scipy.io.loadmat(tmp_path / name, simplify_cells=True) for name in ("a.mat", "b.mat"))
    fixed, _ = (file["run"]["takes"].pop("iq") for file in (after, before))
    assert (after, fixed.dtype) == (before, np.complex64)
    assert fixed[::-1, 0] == pytest.approx([1, *result.corrections[:, 0], 1])


def test_signed_iq_stored_as_unsigned_is_stored_so_again(tmp_path, solved):
    signed = np.random.default_rng(0).integers(-3000, 3000, (16, 40, 2))
    np.save(tmp_path / "a.npy", signed.astype(np.uint16))
    calibapp.apply(solved("antennas"), tmp_path / "a.npy", tmp_path / "b.npy")
    fixed = np.load(tmp_path / "b.npy")
    assert fixed.dtype == np.uint16
    assert fixed.view(np.int16) @ [1, 1j] == pytest.approx(signed @ [1, 1j] * solved("antennas").corrections, abs=1)


def test_tdms_keeps_other_groups_properties_types_and_the_longer_channels_ends(tmp_path):
    counts, when = np.arange(-500, 500, dtype=np.int16), np.datetime64("2024-05-01T12:00:00.250000")
    with TdmsWriter(tmp_path / "a.tdms") as writer:
        writer.write_segment(
            [
                RootObject({"operator": "007"}),
                GroupObject("Log", {"site": 3}),
                ChannelObject("Log", "events", ["start", "stop"]),
                ChannelObject("Log", "when", [when, when]),
                *(
                    ChannelObject(
                        "Array", f"ai{n}", counts[: 1000 - 100 * n], {"wf_increment": 1 / 8000, "wf_start_time": when}
                    )
                    for n in range(3)
                ),
            ]
        )
    calibapp.apply(flat([2, 1, -1]), tmp_path / "a.tdms", tmp_path / "b.tdms")
    fixed = TdmsFile.read(tmp_path / "b.tdms")
    assert (set(fixed.properties), fixed.properties["operator"]) == ({"operator", "calibapp_corrected"}, "007")
    assert fixed["Log"].properties == {"site": 3}
    assert (list(fixed["Log"]["events"]), list(fixed["Log"]["when"])) == (["start", "stop"], [when, when])
    for n, (channel, factor) in enumerate(zip(fixed["Array"].channels(), (2, 1, -1), strict=True)):
        assert (channel.dtype, channel.properties["wf_start_time"]) == (np.int16, when)
        assert np.array_equal(channel[:], factor * counts[: 1000 - 100 * n])


@pytest.mark.parametrize(
    ("separator", "mark", "encoding", "ending"),
    [
        (",", ".", "utf-8", "\n"),
        (";", ",", "cp1252", "\r\n"),
        ("\t", ",", "utf-16", "\r\n"),
        (",", ".", "utf-8-sig", "\r"),
    ],
)
def test_a_log_changes_only_in_its_readings(tmp_path, separator, mark, encoding, ending):
    def text(first, second):
        rows = [["time", "site", "a (°C)", "b (°C)", "note", "logger"]]
        for hour in range(12):
            a = {3: "-9999", 5: "", 7: "NA"}.get(hour, first.replace(".", mark))
            rows.append(
                [
                    f"2024-01-01 {hour:02}:00",
                    "007",
                    a,
                    f'"{second.replace(".", mark)}"',
                    '"wet, ""very"""',
                    "12345678901234567890",
                ]
            )
        lines = [separator.join(row) for row in rows]
        return ending.join(["Roof log", "", *lines[:5], "# serviced", "", *lines[5:], ""]).encode(encoding)

    (tmp_path / "log.csv").write_bytes(text("1.50", "2.25"))
    calibapp.apply(nodes(a=2, b=3), tmp_path / "log.csv", tmp_path / "fixed.csv")
    assert (tmp_path / "fixed.csv").read_bytes() == text("4", "8.75")


def test_a_workbook_keeps_its_sheets_formats_and_formulas(tmp_path):
    book = openpyxl.Workbook()
    book.active.title, sheet = "Notes", book.create_sheet("Log")
    book["Notes"]["A1"] = "=1+1"
    for row in [
        ["Roof"],
        [],
        ["time", "a", "b", "site"],
        *([f"2024-01-01 {hour:02}:00", hour, 0.5, "N7"] for hour in range(9)),
    ]:
        sheet.append(row)
    sheet["B5"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    calibapp.apply(nodes(a=2, b=1), tmp_path / "a.xlsx", tmp_path / "b.xlsx")
    fixed = openpyxl.load_workbook(tmp_path / "b.xlsx")
    assert [cell.value for cell in fixed["Log"][5]] == ["2024-01-01 01:00", 3, 0.5, "N7"]
    assert (fixed["Notes"]["A1"].value, fixed["Log"]["B5"].number_format) == ("=1+1", "0.00")


def test_logs_that_are_joined_keep_their_cells_and_say_what_is_lost(tmp_path):
    for name in "ab":
        rows = "".join(f"2024-01-01 {hour:02}:00,{hour},007\n" for hour in range(9))
        (tmp_path / f"{name}.csv").write_text(f"time,level,code\n{rows}")
    notes = calibapp.apply(nodes(a=2, b=1), tmp_path / "?.csv", tmp_path / "all.csv", quantity="level")
    joined = pd.read_csv(tmp_path / "all.csv", dtype=str)
    assert (list(joined.iloc[2]), "Name a folder" in notes[0]) == (["a", "2024-01-01 02:00", "5", "007"], True)


def test_a_matrix_problems_known_amplitudes_stay_true(tmp_path, solved):
    problem = dict(np.load(samples()["matrix"].job.files[0]))
    np.savez(tmp_path / "a.npz", **problem, amplitudes=np.abs(solved("matrix").gains[:, 0]), note="kept")
    calibapp.apply(solved("matrix"), tmp_path / "a.npz", tmp_path / "b.npz")
    fixed = np.load(tmp_path / "b.npz")
    assert fixed["amplitudes"] == pytest.approx(1)
    assert fixed["note"] == "kept"
