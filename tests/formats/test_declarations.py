"""Readers honour what files declare: start times, headers, carriers and conventions."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import pyuff
import sofar
from nptdms import ChannelObject, TdmsWriter

import calibapp
from calibapp.inputs import read_inputs
from calibapp.samples import samples
from tests import rooms, writers

ANTENNAS = samples()["antennas"].job


def snapshots():
    return np.load(ANTENNAS.files[0])["snapshots"]


def read(path):
    take = read_inputs([path], None, {}, calibapp.Monitor()).recordings[0]
    return take.read(0, take.length)


@pytest.mark.parametrize("kind", ["offset.tdms", "time.tdms", "take.uff"])
def test_start_times_are_not_sensor_delays(tmp_path, walk, kind):
    starts, path = np.array([0, 0.25, 0.5, 0.75, 3, 3.25, 0, 12]) / walk.rate, tmp_path / kind
    starts = np.round(starts, 6)
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(len(walk.samples), 1 / walk.rate), starts))
    late = np.fft.irfft(np.fft.rfft(walk.samples, axis=0) * turns, axis=0).T.copy()
    if kind == "take.uff":
        for node, (row, start) in enumerate(zip(late, starts, strict=True), 1):
            fields = {
                "func_type": 1,
                "rsp_node": node,
                "rsp_dir": 1,
                "ref_node": 1,
                "ref_dir": 1,
                "abscissa_spacing": 1,
            }
            kinds = {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 15, "orddenom_spec_data_type": 0}
            times = start + np.arange(len(row)) / walk.rate
            pyuff.UFF(str(path)).write_datasets(pyuff.prepare_58(binary=1, data=row, x=times, **fields, **kinds), "add")
    else:
        stamps = np.datetime64("2024-01-01") + np.round(starts * 1e6).astype("m8[us]")
        said = (
            [{"wf_start_time": stamp} for stamp in stamps]
            if kind == "time.tdms"
            else [{"wf_start_offset": start} for start in starts]
        )
        with TdmsWriter(path) as writer:
            writer.write_segment(
                [ChannelObject("A", f"ai{n}", late[n], {"wf_increment": 1 / walk.rate, **said[n]}) for n in range(8)]
            )
    result = calibapp.calibrate(path, geometry=walk.geometry)
    assert np.abs(result.summary["delay_us"] - walk.result.summary["delay_us"]).max() < 1
    assert "declared start times" in " ".join(result.notes)
    calibapp.apply(result, path, tmp_path / "fixed")
    assert np.abs(calibapp.calibrate(tmp_path / "fixed", geometry=walk.geometry).summary["delay_us"]).max() < 1


def test_a_sigmf_dataset_with_headers_between_its_captures(cli, solved):
    values = snapshots().T.astype("<c8")
    Path("in").mkdir()
    Path("in/capture.bin").write_bytes(b"HEAD!" + values[:15].tobytes() + b"MID" + values[15:].tobytes() + b"END")
    overall = {
        "core:datatype": "cf32_le",
        "core:num_channels": 16,
        "core:dataset": "capture.bin",
        "core:trailing_bytes": 3,
    }
    captures = [
        {"core:sample_start": at, "core:header_bytes": size, "core:frequency": 2.4e9} for at, size in ((0, 5), (15, 3))
    ]
    Path("in/iq.sigmf-meta").write_text(json.dumps({"global": overall, "captures": captures}))
    assert cli("calibrate", "in", "--geometry", ANTENNAS.geometry, "-o", "r.calib").code == 0
    assert calibapp.load("r.calib").corrections == pytest.approx(solved("antennas").corrections, rel=1e-4)
    assert cli("apply", "r.calib", "in/iq.sigmf-meta", "-o", "in/fixed.sigmf-meta").code == 0
    assert read(Path("in/fixed.sigmf-meta")) == pytest.approx(values * solved("antennas").corrections.T, rel=1e-3)
    fixed = Path("in/fixed.bin").read_bytes()
    assert (fixed[:5], fixed[5 + 15 * 128 :][:3], fixed[-3:]) == (b"HEAD!", b"MID", b"END")
    assert cli("export", "r.calib", "--format", "csv", "-o", "in/iq.sigmf-meta").refused("input")


def test_a_sigmf_collection_is_one_array_on_one_carrier(cli, solved):
    from sigmf import SigMFCollection, fromfile

    names = [f"rx{number}.sigmf-meta" for number in range(16, 0, -1)]
    for name, row in zip(names, snapshots(), strict=True):
        writers.sigmf(Path(name), row[:, None], 1e6, 2.4e9)
    SigMFCollection(names).tofile("array")
    assert cli("calibrate", ".", "--geometry", ANTENNAS.geometry, "-o", "r.calib").code == 0
    assert calibapp.load("r.calib").corrections == pytest.approx(solved("antennas").corrections, rel=1e-4)
    assert cli("apply", "r.calib", "array.sigmf-collection", "-o", "fixed.sigmf-collection").code == 0
    fixed = fromfile("fixed.sigmf-collection").get_SigMFFile(stream_index=2).read_samples()
    assert fixed == pytest.approx(snapshots()[2] * solved("antennas").corrections[2], rel=1e-3)
    Path(names[3]).write_text(Path(names[3]).read_text().replace("2400000000", "2400100000"))
    for files in (["array.sigmf-collection"], names):
        assert cli("calibrate", *files, "--geometry", ANTENNAS.geometry, "-o", "r.calib").refused("rx13", "carrier")


def kraken_frame(values, kind=0):
    """As the firmware packs it, with the platform's own alignment."""
    head = (
        0x2BF7B95A,
        kind,
        b"kraken5",
        0,
        len(values),
        0,
        2_400_000_000,
        2_400_000,
        1_200_000,
        values.shape[1],
        0,
        0,
        0,
        0,
        3,
        32,
        0,
    )
    return (
        struct.pack("II16sIIIQQQIQIIQIII" + "I" * 229, *head, *[0] * 32, 1, 1, 6, 0, *[0] * 193)
        + values.astype("<c8").tobytes()
    )


def test_kraken_frames_with_the_recorders_padding_and_a_noise_source_frame(cli, solved):
    first, second = np.array_split(snapshots(), 2, axis=1)
    noise = kraken_frame(np.ones((16, 8)), kind=3)
    Path("a.iqf").write_bytes(kraken_frame(first) + noise + kraken_frame(second) + bytes(2**18))
    assert cli("calibrate", "a.iqf", "--geometry", ANTENNAS.geometry, "-o", "r.calib").code == 0
    assert calibapp.load("r.calib").corrections == pytest.approx(solved("antennas").corrections, rel=1e-4)
    assert cli("apply", "r.calib", "a.iqf", "-o", "b.iqf").code == 0
    assert read(Path("b.iqf")) == pytest.approx((snapshots() * solved("antennas").corrections).T, rel=1e-3)
    assert noise in Path("b.iqf").read_bytes()
    Path("cut.iqf").write_bytes(kraken_frame(first)[:-8])
    assert cli("calibrate", "cut.iqf", "--geometry", ANTENNAS.geometry, "-o", "r.calib").refused("truncated")


@pytest.mark.parametrize("convention", ["GeneralFIR-E", "GeneralTF", "GeneralTF-E"])
def test_sofas_other_conventions_give_the_same_table_and_come_back_corrected(tmp_path, convention):
    positions, _, responses = rooms.responses(0, "circle", 8, 0.2, 0.2, 12)
    responses = (
        np.pad(responses[:, :1200], ((0, 0), (400, 0), (0, 0))).swapaxes(1, 2) * np.linspace(0.7, 1.4, 8)[:, None]
    )

    def save(name):
        sofa = sofar.Sofa(name)
        values = np.fft.rfft(responses) if "TF" in name else responses
        values = values.reshape(4, 3, 8, -1).transpose(0, 2, 3, 1) if name.endswith("-E") else values
        sofa.ReceiverPosition, sofa.EmitterPosition = positions, np.zeros((3 if name.endswith("-E") else 1, 3))
        if "TF" in name:
            sofa.Data_Real, sofa.Data_Imag, sofa.N = values.real, values.imag, np.fft.rfftfreq(1600, 1 / rooms.RATE)
        else:
            sofa.Data_IR, sofa.Data_SamplingRate, sofa.Data_Delay = (
                values,
                rooms.RATE,
                np.zeros((1, 8, *values.shape[3:])),
            )
        sofar.write_sofa(str(tmp_path / f"{name}.sofa"), sofa)
        return calibapp.calibrate(tmp_path / f"{name}.sofa", band=(1000, 4000))

    result = save(convention)
    assert result.corrections == pytest.approx(save("GeneralFIR").corrections, rel=1e-3)
    calibapp.apply(result, tmp_path / f"{convention}.sofa", tmp_path / "fixed.sofa")
    assert sofar.read_sofa(str(tmp_path / "fixed.sofa")).GLOBAL_SOFAConventions == convention
    assert np.abs(calibapp.calibrate(tmp_path / "fixed.sofa", band=(1000, 4000)).summary["level_db"]).max() < 0.1


def test_sofa_sections_become_impulse_responses(tmp_path):
    sofa = sofar.Sofa("GeneralSOS")
    sofa.Data_SOS, sofa.Data_Delay = np.array([[[2, 0, 0, 2, -1, 0], [0, 3, 0, 1, 0, 0]]], float), np.zeros((1, 2))
    sofa.ReceiverPosition = np.eye(3)[:2]
    sofar.write_sofa(str(tmp_path / "a.sofa"), sofa)
    found = read(tmp_path / "a.sofa")
    assert found[found[:, 0].argmax() :][:3] == pytest.approx(np.array([[1, 0], [0.5, 3], [0.25, 0]]))
