"""Captures and logs as instruments write them: each correction must reach its own antenna or column."""

import json
import struct
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import pytest
import yaml
from nptdms import ChannelObject, GroupObject, RootObject, TdmsFile, TdmsWriter, types

import calibapp
from calibapp.inputs import read_file
from calibapp_arrays.loading.readers import dca1000
from calibapp_arrays.loading.readers.tdms_types import property_types
from tests import loggers, radio

_RNG = np.random.default_rng(0)
GAINS = radio.cables(_RNG, 12)
FRAMES = np.round(200 * radio.radar_frames(_RNG, GAINS, (0.1, 0.4)))


def capture(folder, frames=FRAMES, order=(1, 2, 3), cuts=(), zero=0):
    """Two lanes. The transmitters fire in `order`, and the stream is cut at the bytes `cuts`."""
    folder.mkdir()
    chirps = [f"chirpCfg {turn} {turn} 0 0 0 0 0 {1 << sender - 1}" for turn, sender in enumerate(order)]
    lines = ["channelCfg 15 7 0", "adcbufCfg -1 0 0 1 1", "profileCfg 0 76.5 7 5 60 0 0 60 1 64 2500 0 0 30"]
    (folder / "radar.cfg").write_text("\n".join([*lines, *chirps, f"frameCfg 0 {len(order) - 1} 32 0 100 1 0"]))
    pairs = frames[:, :, [4 * (sender - 1) + receiver for sender in order for receiver in range(4)]].reshape(-1, 2)
    stream = (np.stack([pairs.real, pairs.imag], 1).round().astype(int) + zero).astype("<u2").tobytes()
    for number, (start, end) in enumerate(zip((0, *cuts), (*cuts, None), strict=True)):
        (folder / f"adc_Raw_{number}.bin").write_bytes(stream[start:end])
    return folder


def words(folder):
    return np.frombuffer(b"".join(path.read_bytes() for path in sorted(folder.glob("*.bin"))), "<u2").astype(int)


@pytest.fixture(scope="module")
def radar(tmp_path_factory):
    """The options, and the calibration from a plain capture."""
    folder = tmp_path_factory.mktemp("radar")
    geometry = radio.set_up(folder, radio.line(12, radio.LIGHT / 77.6e9))["geometry"]
    (folder / "known.csv").write_text("start,end,azimuth\n1,1,90\n")
    options = {"geometry": geometry, "sources": folder / "known.csv"}
    return options, calibapp.calibrate(capture(folder / "plain"), **options)


@pytest.mark.parametrize("layout", [{"cuts": (1456 * 99, 1456 * 300)}, {"zero": 2**15}])
def test_a_capture_in_parts_or_in_offset_binary_calibrates_alike(radar, tmp_path, monkeypatch, layout):
    monkeypatch.setattr(dca1000, "_MOST_AT_ONCE", 1)
    result = calibapp.calibrate(capture(tmp_path / "take", **layout), **radar[0])
    assert result.corrections == pytest.approx(radar[1].corrections)


@pytest.mark.parametrize("saved", ["a.calib", "a.csv", "a.xlsx", "a.json"])
@pytest.mark.parametrize(
    "layout", [{"order": (3, 1, 2), "cuts": (1456 * 99, 1456 * 300)}, {"order": (1, 3), "zero": 2**15}]
)
def test_corrections_follow_the_transmitters(radar, tmp_path, saved, layout):
    (calibapp.save if saved.endswith("calib") else calibapp.export)(radar[1], tmp_path / saved)
    calibapp.apply(calibapp.load(tmp_path / saved), capture(tmp_path / "take", **layout), tmp_path / "fixed")
    wanted = capture(tmp_path / "wanted", FRAMES * radar[1].corrections, **layout)
    assert {one.name: one.stat().st_size for one in (tmp_path / "fixed").iterdir()} == {
        one.name: one.stat().st_size for one in wanted.glob("*.bin")
    }
    assert np.abs((words(tmp_path / "fixed") - words(wanted) + 1) % 2**16 - 1).max() <= 1


def test_takes_that_fire_in_different_orders_give_one_table(radar, tmp_path):
    still = np.round(200 * radio.radar_frames(np.random.default_rng(1), GAINS, (0, 0)))
    takes = capture(tmp_path / "a"), capture(tmp_path / "b", still, order=(2, 3, 1))
    result = calibapp.calibrate(takes, **radar[0])
    assert (result.verdict, result.corrections) == ("apply", pytest.approx(radar[1].corrections, abs=0.03))


def test_a_part_without_those_before_it_is_refused(radar, tmp_path):
    take = capture(tmp_path / "take", cuts=(1456 * 99, 1456 * 300))
    with pytest.raises(calibapp.InputError, match=r"Give adc_Raw_0\.bin"):
        calibapp.apply(radar[1], take / "adc_Raw_1.bin", tmp_path / "fixed.bin")
    (take / "adc_Raw_1.bin").unlink()
    with pytest.raises(calibapp.InputError, match="_Raw_1 of this capture is not beside it"):
        calibapp.apply(radar[1], take, tmp_path / "fixed")


def test_an_antenna_that_was_not_calibrated_is_refused(radar, tmp_path):
    two = replace(radar[1], findings={"tx_order": [1, 3], "rx_order": [1, 2, 3, 4]})
    with pytest.raises(calibapp.InputError, match="transmitter 2"):
        calibapp.apply(two, capture(tmp_path / "take"), tmp_path / "fixed")
    with pytest.raises(calibapp.InputError, match="recorded in the order 1,2,3"):
        calibapp.export(radar[1], tmp_path / "line.cfg", "ti-mmwave", tx_order="1,3,2")


def test_frames_of_tuners_that_were_not_aligned_are_left_out(tmp_path):
    def frames(*flags):
        content = b""
        for value, aligned in enumerate(flags):
            head = bytearray(1024)
            struct.pack_into("<II16sII8xQQQI", head, 0, 0x2BF7B95A, 0, b"", 0, 2, 10**9, 10**6, 10**6, 4)
            struct.pack_into("<II", head, 96, 3, 32)
            struct.pack_into("<II", head, 236, *aligned)
            content += bytes(head) + np.full(8, value, "<c8").tobytes()
        (tmp_path / "take.iqf").write_bytes(content)
        return tmp_path / "take.iqf"

    take = read_file(frames((0, 0), (1, 0), (1, 1)))
    assert (take.read(0, take.length).tolist(), "2 of 3 frames" in take.notes[0]) == ([[2, 2]] * 4, True)
    with pytest.raises(calibapp.InputError, match="all 2 data frames say that the tuners were not aligned"):
        read_file(frames((1, 0), (1, 0)))
    assert read_file(tmp_path / "take.iqf", {"unaligned": "true"}).length == 8


@pytest.mark.parametrize("saved", ["a.csv", "a.xlsx", "a.json"])
def test_a_table_keeps_each_columns_unit(tmp_path, saved):
    rng = np.random.default_rng(1)
    log = loggers.nodes(rng, loggers.weather(rng))[0][:400].set_axis(["a (°C)", "b (°C)", "c (°F)"], axis=1)
    log.assign(**{"c (°F)": 1.8 * log["c (°F)"] + 32}).to_csv(tmp_path / "log.csv")
    calibapp.export(result := calibapp.calibrate(tmp_path / "log.csv"), tmp_path / saved)
    calibapp.apply(calibapp.load(tmp_path / saved), tmp_path / "log.csv", tmp_path / "fixed.csv")
    fixed = pd.read_csv(tmp_path / "fixed.csv")
    assert np.mean((fixed["c (°F)"] - 32) / 1.8 - fixed["a (°C)"]) == pytest.approx(0, abs=0.01)
    calibapp.export(calibapp.load(tmp_path / saved), tmp_path / "a.crb", "crbasic")
    with pytest.raises(calibapp.InputError, match="does not say which unit"):
        calibapp.apply(replace(result, offset_unit="", wiring=None, model=""), tmp_path / "log.csv", tmp_path / "b.csv")


DOUBLING = calibapp.Calibration(sensors=("a", "b"), corrections=np.array([[2.0], [1.0]]), offsets=np.array([0.5, 0]))
RECORD = (
    '{{"time": "2025-01-01T00:{0:02}:00", "a": {1}, "b": 1.50, "sim": 8944500102198304826, "site": "007 \\"é\\": 1"}}'
)


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        (
            "log.json",
            lambda a: '{"rows":\r\n  [' + ",\r\n".join(RECORD.format(n, a(n)) for n in range(9)) + '], "v": 1.10}',
        ),
        ("log.jsonl", lambda a: "\n".join(RECORD.format(n, f'"{a(n)}"' if n else "null") for n in range(9))),
        (
            "log.json",
            lambda a: json.dumps(
                {"columns": ["a", "b"], "index": list(range(9)), "data": [[a(n), 3] for n in range(9)]}
            ),
        ),
        ("log.json", lambda a: json.dumps({"time": list(range(9)), "a": [a(n) for n in range(9)], "b": [3] * 9})),
    ],
)
def test_json_comes_back_as_typed(tmp_path, name, layout):
    (tmp_path / name).write_bytes(layout(lambda n: n * n + 0.5).encode("utf-8-sig"))
    calibapp.apply(DOUBLING, tmp_path / name, tmp_path / "fixed")
    assert (tmp_path / "fixed" / name).read_bytes() == layout(lambda n: 2 * n * n + 1.5).encode("utf-8-sig")


@pytest.mark.parametrize("kind", ["float32", "Int16", "str"])
def test_parquet_keeps_every_other_field(tmp_path, kind):
    log = pd.DataFrame({"a": np.arange(9) ** 2, "b": 1.5, "sim": 8944500102198304826, "site": "007"}, loggers.TIMES[:9])
    log.astype({"a": kind}).tz_localize("Europe/Berlin").to_parquet(tmp_path / "log.parquet", compression="zstd")
    calibapp.apply(DOUBLING, tmp_path / "log.parquet", tmp_path / "fixed.parquet")
    old, new = (pyarrow.parquet.read_table(tmp_path / name) for name in ("log.parquet", "fixed.parquet"))
    assert new.drop_columns("a").equals(old.drop_columns("a"))
    assert new["a"].type == (pyarrow.float64() if kind == "Int16" else old["a"].type)
    assert pd.read_parquet(tmp_path / "fixed.parquet").a.astype(float).tolist() == (2 * log.a + 0.5).tolist()


def test_tdms_keeps_its_properties_types_and_no_stale_index(solved, tmp_path):
    result, own = solved("microphones"), {"range": types.Uint16(5), "gain": types.SingleFloat(0.1), "on": True}
    channels = [ChannelObject("g", name, np.ones(99), own | {"wf_increment": 1 / 16000}) for name in result.sensors]
    for name in ("take.tdms", "fixed.tdms"):
        with TdmsWriter(str(tmp_path / name), index_file=True) as writer:
            writer.write_segment(
                [RootObject(own), GroupObject("g", own), *channels, ChannelObject("h", "notes", ["a"], own)]
            )
    calibapp.apply(result, tmp_path / "take.tdms", tmp_path / "fixed.tdms")
    old, new = (property_types(tmp_path / name) for name in ("take.tdms", "fixed.tdms"))
    assert (new["/"].pop("calibapp_corrected"), new, old["/"]["range"]) == (types.String, old, types.Uint16)
    assert sorted(path.name for path in tmp_path.glob("*_index")) == ["take.tdms_index"]
    assert TdmsFile.read(tmp_path / "fixed.tdms")["g"].properties["range"] == 5


def test_home_assistants_ids_never_collide(tmp_path):
    names = ("Кухня", "Straße", "a b", "A-B", "sensor.a_b_2", "??")
    calibapp.export(
        calibapp.Calibration(sensors=names, corrections=np.full((6, 1), 2.0)), tmp_path / "a.yaml", "home-assistant"
    )
    sensors = yaml.safe_load((tmp_path / "a.yaml").read_bytes())["template"][0]["sensor"]
    assert [one["name"].split()[0] for one in sensors] == ["kukhnia", "strasse", "a_b", "a_b_3", "a_b_2", "unknown"]
