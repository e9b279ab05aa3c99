"""Each correction reaches its own physical channel, through every exporter and through `apply`."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import jinja2
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import soundfile
import yaml
from nptdms import ChannelObject, TdmsFile, TdmsWriter

import calibapp
from calibapp.plugin import Export, Exporter, Wiring
from calibapp.registry import EXPORTERS
from calibapp.testing import check_channels
from tests import writers


def response(filters, rate, result):
    return np.array(filters) @ np.exp(-2j * np.pi * np.outer(np.arange(len(filters[0])), result.frequencies) / rate)


def middle(values, result):
    """One-frequency formats hold the middle of the band; the rest of it is filled in from the table."""
    trend = np.ones((8, result.corrections.shape[1]), complex)
    trend[np.array(result.wiring.channels) - 1] = result.corrections
    return np.array(values)[:, None] * trend / trend[:, [trend.shape[1] // 2]]


def camilladsp(path, result):
    config, filters = yaml.safe_load(path.with_suffix(".yml").read_text()), {}
    for step in config["pipeline"]:
        taps = config["filters"][step["names"][0]]["parameters"]
        filters[step["channels"][0]] = soundfile.read(path.parent / taps["filename"])[0][:, taps["channel"]]
    return response([filters[channel] for channel in range(len(filters))], 16000, result), None


def minidsp(path, result):
    return response([np.fromfile(path / f"ch{n:02}.bin", "<f4") for n in range(1, 9)], 96000, result), None


def acoular_xml(path, result):
    return np.array([float(element.get("factor")) for element in ElementTree.parse(path).iter("pos")]), None


def rew(path, result):
    _, db, degrees = np.array([np.loadtxt(path / f"ch{n:02}.frd", comments="*") for n in range(1, 9)]).transpose(
        2, 0, 1
    )
    return 1 / (10 ** (db / 20) * np.exp(1j * np.radians(degrees))), None


def kraken(path, result):
    import skrf

    return np.array([skrf.Network(str(path / f"cable_ch{n}.s1p")).s[:, 0, 0] for n in range(8)]), None


def crbasic(path, result):
    found = (dict(re.findall(rf"(?m)^{name}\((\d+)\)=(\S+)", path.read_text())) for name in ("Mult", "Offs"))
    return tuple(np.array([values[str(n)] for n in range(1, len(values) + 1)], float) for values in found)


def firmware(path, result):
    real, imaginary, offsets = (
        np.array(re.findall(r"(\S+)f,", re.search(rf"calib_{name}\[.*?}}", path.read_text(), re.S)[0]), float)
        for name in ("re", "im", "offset")
    )
    return middle(real + 1j * imaginary, result), offsets


def scattered(channels, corrections, offsets):
    factors, whole = np.ones((8, corrections.shape[1]), complex), np.zeros(8)
    factors[np.ravel(channels) - 1], whole[np.ravel(channels) - 1] = corrections, np.ravel(offsets)
    return factors, whole


def named_arrays(load):
    return lambda path, result: scattered(*(load(path)[name] for name in ("channel", "correction", "offset")))


def plain_json(path, result):
    found = json.loads(path.read_text())
    return scattered(
        found["channel"], np.add(found["correction_re"], 1j * np.array(found["correction_im"])), found["offset"]
    )


def table(path, result):
    """A table addresses sensors by name."""
    found = calibapp.load(path)
    channels = [result.wiring.channels[result.sensors.index(name)] for name in found.sensors]
    return scattered(channels, found.corrections, np.zeros(4) if found.offsets is None else found.offsets)


def by_node(line_of):
    """These address nodes by name, in order, and leave out the excluded one."""

    def as_target(path, result):
        lines = np.array(line_of(yaml.safe_load(path.read_bytes())))
        return scattered(np.delete(result.wiring.channels, 2), lines[:, :1], lines[:, 1])

    return as_target


def esphome(nodes):
    points = [node["filters"][0]["calibrate_linear"]["datapoints"] for node in nodes.values()]
    return [np.polyfit(*np.array([one.split(" -> ") for one in pair], float).T, 1) for pair in points]


def home_assistant(configuration):
    states = [jinja2.Template(one["state"]) for one in configuration["template"][0]["sensor"]]
    return [np.polyfit([0, 1], [float(one.render(states=lambda _, x=x: x)) for x in "01"], 1) for one in states]


TARGETS = {
    "esphome": by_node(esphome),
    "home-assistant": by_node(home_assistant),
    "fir": camilladsp,
    "minidsp": minidsp,
    "acoular-xml": acoular_xml,
    "acoular-complex": lambda path, result: (np.load(path)[(result.frequencies / 16000 * 1024).astype(int)].T, None),
    "frd": rew,
    "touchstone": kraken,
    "ti-mmwave": lambda path, result: (
        np.array(path.read_text().split("Phase")[1].split()[1:], float).view(complex),
        None,
    ),
    "crbasic": crbasic,
    "c-header": firmware,
    "json": plain_json,
    "npz": named_arrays(np.load),
    "mat": named_arrays(scipy.io.loadmat),
    "csv": table,
    "xlsx": table,
}


@pytest.mark.parametrize("name", [one.name for one in EXPORTERS.all() if one.holds in ("correction", "response")])
def test_every_exporter_puts_each_correction_on_its_own_channel(name):
    check_channels(EXPORTERS.get(name), TARGETS[name])


def test_the_check_catches_an_exporter_that_goes_by_row():
    class ByRow(Exporter):
        extensions = (".txt",)

        def export(self, calibration, settings, target):
            return Export(" ".join(map(str, [*np.abs(calibration.corrections[:, 0]), 1, 1, 1, 1])).encode())

    with pytest.raises(AssertionError, match="its own correction"):
        check_channels(ByRow(), lambda path, result: (np.loadtxt(path), None))


def test_acoular_applies_the_xml_to_a_file_with_spare_channels(tmp_path, walk):
    import acoular

    calibapp.export(
        replace(walk.result, wiring=Wiring((9, 8, 7, 6, 4, 3, 2, 1), 10)),
        tmp_path / "c.xml",
        frequency=walk.result.frequencies[0],
    )
    source = acoular.TimeSamples(data=np.ones((4, 10)), sample_freq=12000)
    found = next(acoular.Calib(source=source, file=str(tmp_path / "c.xml")).result(4))[0]
    assert found[[8, 7, 6, 5, 3, 2, 1, 0]] == pytest.approx(np.abs(walk.result.corrections[:, 0]))
    assert list(found[[4, 9]]) == [1, 1]


@pytest.mark.parametrize("names", [["Temp(1)", "Temp(2)", "Temp(3)", "Temp(4)"], ["north", "south", "east", "west"]])
def test_a_battery_takes_no_slot_and_a_left_out_probe_keeps_its_own(tmp_path, names):
    rng = np.random.default_rng(0)
    probes = np.outer(20 + 5 * np.sin(np.arange(400) / 9), [0.8, 1, 1.1, 1.3]) + rng.normal(0, 0.02, (400, 4))
    with (tmp_path / "log.dat").open("w", newline="") as stream:
        writer = csv.writer(stream, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(
            [
                ["TOA5", "site"],
                ["TIMESTAMP", "RECORD", "BattV", *names],
                ["TS", "RN", "Volts"] + ["Deg C"] * 4,
                [""] * 7,
            ]
        )
        for record, (time, row) in enumerate(
            zip(pd.date_range("2024-01-01", periods=400, freq="min"), probes, strict=True)
        ):
            writer.writerow([str(time), record, 12 + rng.random(), *row.tolist()])
    result = calibapp.calibrate(tmp_path / "log.dat", exclude=["BattV", names[1]])
    calibapp.export(result, tmp_path / "t.csv")
    for source in (result, calibapp.load(tmp_path / "t.csv")):
        calibapp.export(source, tmp_path / "c.crb")
        multipliers = crbasic(tmp_path / "c.crb", source)[0]
        assert (len(multipliers), multipliers[1]) == (4, 1)
        assert np.ptp((multipliers * [0.8, 1, 1.1, 1.3])[[0, 2, 3]]) < 0.01


def test_a_table_whose_names_may_be_channels_is_asked_about(cli, walk):
    soundfile.write("ten.wav", np.pad(walk.samples[:, ::-1], ((0, 0), (1, 1))), walk.rate)
    np.savetxt("g.csv", walk.positions, delimiter=",", header="x,y,z", comments="")
    ran = cli("calibrate", "ten.wav", "--geometry", "g.csv", "--set", "channels=9-2", "-o", "t.csv", "-o", "r.calib")
    assert "--set channels=9,8,7,6,5,4,3,2" in ran.out
    assert cli("export", "t.csv", "-o", "a.xml").refused("--set channels=", "9,8,7,6,5,4,3,2")
    assert cli("apply", "t.csv", "ten.wav", "-o", "a.wav").refused("--set channels=")
    cli("apply", "t.csv", "ten.wav", "-o", "a.wav", "--set", "channels=9-2")
    cli("apply", "r.calib", "ten.wav", "-o", "b.wav")
    assert Path("a.wav").read_bytes() == Path("b.wav").read_bytes()
    assert "9,8,7" in str(
        list(calibapp.export(calibapp.load("r.calib"), "t.xlsx") and openpyxl.load_workbook("t.xlsx")["Verdict"].values)
    )


def save_tdms(path, samples, rate, order, units=None):
    with TdmsWriter(path) as writer:
        writer.write_segment(
            [
                ChannelObject(
                    "Array",
                    f"ai{n}",
                    samples[:, n].copy(),
                    {"wf_increment": 1 / rate, "unit_string": (units or {}).get(n, "V")},
                )
                for n in order
            ]
        )


def test_named_channels_are_matched_by_name_in_takes_and_in_apply(cli, walk):
    shuffled = [3, 0, 7, 1, 6, 2, 5, 4]
    save_tdms("a.tdms", walk.samples, walk.rate, range(8))
    save_tdms("b.tdms", walk.samples, walk.rate, shuffled)
    assert cli("calibrate", "a.tdms", "b.tdms", "--geometry", walk.geometry, "-o", "r.calib").code == 0
    assert np.abs(calibapp.load("r.calib").corrections / walk.result.corrections - 1).max() < 0.03
    assert cli("apply", "r.calib", "a.tdms", "b.tdms", "-o", "fixed").code == 0
    first, second = (TdmsFile.read(f"fixed/{name}.tdms")["Array"] for name in "ab")
    assert [channel.name for channel in second.channels()] == [f"ai{n}" for n in shuffled]
    assert all(np.array_equal(channel[:], second[channel.name][:]) for channel in first.channels())
    save_tdms("c.tdms", walk.samples, walk.rate, shuffled[1:])
    assert cli("apply", "r.calib", "c.tdms", "-o", "d.tdms").refused("c.tdms", "ai3")


def test_a_channels_unit_is_not_its_gain(cli, walk):
    save_tdms("mixed.tdms", walk.samples * np.where(np.arange(8) == 2, 1000, 1), walk.rate, range(8), {2: "mV"})
    save_tdms("pascals.tdms", walk.samples, walk.rate, range(8), {5: "Pa"})
    cli("calibrate", "mixed.tdms", "--geometry", walk.geometry, "-o", "r.calib")
    assert walk.matches(calibapp.load("r.calib"))
    assert cli("apply", "r.calib", "pascals.tdms", "-o", "b.tdms").refused("in Pa", "in V")


def test_one_file_per_sensor_comes_back_as_one_file_per_sensor(cli, walk):
    for stem in ("mic", "track"):
        Path(stem).mkdir()
        for number, channel in enumerate(walk.samples.T, 5):
            soundfile.write(f"{stem}/{stem}{number}.wav", channel, walk.rate)
    cli("calibrate", "mic", "--geometry", walk.geometry, "-o", "r.calib")
    for source, target in (("mic", "a"), ("track", "b"), ("mic/mic11.wav", "one.wav"), (walk.file, "all.wav")):
        assert cli("apply", "r.calib", source, "-o", target).code == 0
    for name in ("a/mic11.wav", "b/track11.wav", "one.wav"):
        assert np.array_equal(soundfile.read(name)[0], soundfile.read("all.wav")[0][:, 6])


def test_another_carrier_is_refused_even_if_the_first_was_typed_in(cli, solved):
    result = replace(solved("antennas"), settings={"options": {"frequency": "2.4e9"}})
    calibapp.save(result, "r.calib")
    writers.sigmf(Path("iq.sigmf-meta"), np.ones((50, 16)), 1e6, 2.45e9)
    np.savez("iq.npz", snapshots=np.ones((16, 50), complex), frequency=2.45e9)
    assert cli("apply", "r.calib", "iq.sigmf-meta", "-o", "fixed").refused("2450000000 Hz", "2400000000 Hz")
    assert cli("apply", "r.calib", "iq.npz", "-o", "fixed").refused("2450000000 Hz", "2400000000 Hz")
    assert not Path("fixed").exists()


@pytest.mark.parametrize(("unit", "scale", "shift"), [("°F", 1.8, 32), ("K", 1, 273.15), ("deg C", 1, 0)])
def test_a_log_in_another_unit_is_converted_or_refused(cli, solved, unit, scale, shift):
    result = solved("network")
    calibapp.save(result, "r.calib")
    readings = np.random.default_rng(0).normal(15, 3, (20, 30))
    log = pd.DataFrame(
        readings * scale + shift, pd.date_range("2024-01-01", periods=20, freq="h", name="time"), result.sensors
    )
    log.add_suffix(f" ({unit})").to_csv("log.csv")
    log.add_suffix(" (%)").to_csv("other.csv")
    assert cli("apply", "r.calib", "log.csv", "-o", "fixed.csv").code == 0
    expected = (readings * result.corrections[:, 0] + result.offsets) * scale + shift
    assert pd.read_csv("fixed.csv", index_col=0).to_numpy() == pytest.approx(expected)
    assert cli("apply", "r.calib", "other.csv", "-o", "fixed.csv").refused("in %", "degC")
