"""Each export is applied the way its target applies it, to an array with known errors."""

import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.signal
import soundfile
import yaml

import calibapp
from calibapp.registry import EXPORTERS
from calibapp.samples import samples
from calibapp.testing import check_exporter
from tests.writers import AWKWARD


def true_gains(name, frequencies=None):
    truth = calibapp.load(samples()[name].truth)
    if frequencies is None:
        return truth.gains[:, 0]
    logs = np.log(np.abs(truth.gains)) + 1j * np.unwrap(np.angle(truth.gains))
    return np.exp([np.interp(frequencies, truth.frequencies, row) for row in logs])


def is_flat(responses):
    """Whether sensors differ by under 0.25 dB and 2 degrees RMS; the samples start at about 1.5 dB and 15."""
    logs = np.log(responses / responses[0] + 0j)
    logs -= logs.mean(axis=0)
    return 8.686 * np.sqrt(np.mean(logs.real**2)) < 0.25 and np.degrees(np.sqrt(np.mean(logs.imag**2))) < 2


def test_the_samples_are_not_flat_to_begin_with():
    assert not any(is_flat(np.abs(true_gains(name))) for name in ("microphones", "antennas", "network"))


@pytest.mark.parametrize("exporter", EXPORTERS.all(), ids=lambda exporter: exporter.name)
def test_every_exporter_keeps_the_contract(exporter):
    check_exporter(exporter)


def test_acoular_applies_the_xml(tmp_path, solved):
    import acoular

    notes = calibapp.export(solved("microphones"), tmp_path / "c.xml")
    heard = np.outer(np.ones(64), np.abs(true_gains("microphones")))
    calibrated = acoular.Calib(source=acoular.TimeSamples(data=heard, sample_freq=12000), file=str(tmp_path / "c.xml"))
    assert is_flat(next(calibrated.result(64))[0])
    assert "middle of the band" in notes[0]
    assert "phase corrections" in notes[1]


def test_acoular_applies_the_complex_array(tmp_path, solved):
    import acoular

    calibapp.export(solved("microphones"), tmp_path / "c.npy", "acoular-complex", block_size=256)
    frequencies = np.fft.rfftfreq(256, 1 / 12000)
    heard = np.fft.irfft(true_gains("microphones", frequencies)).T
    spectra = acoular.RFFT(source=acoular.TimeSamples(data=heard, sample_freq=12000), block_size=256)
    flat = next(acoular.Calib(source=spectra, data=np.load(tmp_path / "c.npy").ravel()).result(1)).reshape(129, 16).T
    assert is_flat(flat[:, (frequencies > 600) & (frequencies < 2400)])


def test_frd_holds_the_response_that_rew_subtracts(tmp_path, solved):
    calibapp.export(solved("microphones"), tmp_path / "rew", "frd")
    hz, db, degrees = np.array(
        [np.loadtxt(path, comments="*") for path in sorted((tmp_path / "rew").iterdir())]
    ).transpose(2, 0, 1)
    assert np.all(np.diff(hz) > 0)
    assert is_flat(true_gains("microphones", hz[0]) / 10 ** (db / 20) / np.exp(1j * np.radians(degrees)))


@pytest.mark.parametrize("name", ["microphones", "antennas"])
def test_scikit_rf_reads_the_touchstone_files(tmp_path, solved, name):
    import skrf

    calibapp.export(solved(name), tmp_path / "kraken", "touchstone")
    cables = [skrf.Network(str(tmp_path / "kraken" / f"cable_ch{number}.s1p")) for number in range(16)]
    assert is_flat(true_gains(name, cables[0].f) * [cable.s[:, 0, 0] for cable in cables])


@pytest.mark.parametrize("format_name", ["fir", "minidsp"])
@pytest.mark.parametrize("rate", [12000, 48000])
def test_fir_filters_match_in_band_and_stay_bounded_outside(tmp_path, solved, format_name, rate):
    result = solved("microphones")
    flipped = replace(result, corrections=result.corrections * np.where(np.arange(16) == 3, -1, 1)[:, None])
    calibapp.export(flipped, tmp_path / ("taps.wav" if format_name == "fir" else "taps"), format_name, sample_rate=rate)
    if format_name == "fir":
        config = yaml.safe_load((tmp_path / "taps.yml").read_text())
        steps = [config["filters"][step["names"][0]]["parameters"] for step in config["pipeline"]]
        filters = [soundfile.read(tmp_path / step["filename"])[0][:, step["channel"]] for step in steps]
    else:
        filters = [np.fromfile(path, "<f4") for path in sorted((tmp_path / "taps").iterdir())]
        assert len(filters[0]) <= 2048
    realised = np.array([scipy.signal.freqz(taps, worN=result.frequencies, fs=rate)[1] for taps in filters])
    errors = np.log(realised / flipped.corrections * np.exp(1j * np.pi * len(filters[0]) * result.frequencies / rate))
    assert 8.686 * np.abs(errors.real).max() < 0.1
    assert np.degrees(np.abs(errors.imag).max()) < 1
    assert np.abs(np.fft.rfft(filters, 2**15)).max() < 1.5 * np.abs(result.corrections).max()
    realised[3] *= -1
    assert is_flat(true_gains("microphones", result.frequencies) * realised)


def radar(solved, count):
    result = solved("antennas")
    return calibapp.Calibration(
        sensors=result.sensors[:count], corrections=result.corrections[:count], frequencies=result.frequencies
    )


def mmwave_pairs(path):
    command, bias, *numbers = path.read_text().splitlines()[-1].split()
    assert command == "compRangeBiasAndRxChanPhase"
    assert max(map(len, path.read_text().splitlines())) <= 255
    return float(bias), np.array(numbers, float)


def test_the_mmwave_line_survives_the_firmwares_clipping(tmp_path, solved):
    calibapp.export(radar(solved, 12), tmp_path / "c.cfg", range_bias=0.07, tx=3, rx=4)
    bias, pairs = mmwave_pairs(tmp_path / "c.cfg")
    assert (bias, len(pairs)) == (0.07, 24)
    assert np.all((pairs >= -1) & (pairs <= 32767 / 32768))
    assert is_flat(true_gains("antennas")[:12] * pairs.view(complex))
    calibapp.export(
        replace(radar(solved, 12), corrections=np.full((12, 1), -1 - 1j)), tmp_path / "c.cfg", range_bias=-99
    )
    assert mmwave_pairs(tmp_path / "c.cfg")[1] == pytest.approx(-(0.5**0.5), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "slots", "count"),
    [
        ({"tx_order": "1,3,2"}, [0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7], 12),
        ({"tx_order": "1,3"}, [0, 1, 2, 3, 8, 9, 10, 11], 12),
        ({}, list(range(8)), 8),
        ({"slots": 12}, list(range(8)), 12),
        ({"tx": 3, "rx_order": "1,4"}, [0, 3, 4, 7, 8, 11], 12),
    ],
)
def test_mmwave_slots_are_the_chips(tmp_path, solved, options, slots, count):
    calibapp.export(radar(solved, len(slots)), tmp_path / "c.cfg", **options)
    expected = np.ones(count, complex)
    expected[slots] = solved("antennas").corrections[: len(slots), 0]
    assert mmwave_pairs(tmp_path / "c.cfg")[1].view(complex) == pytest.approx(
        expected / np.abs(expected).max(), abs=1e-4
    )


@pytest.mark.parametrize(("count", "options"), [(16, {}), (16, {"tx": 4, "rx": 4}), (5, {}), (12, {"tx": 2})])
def test_a_count_that_no_chip_has_is_refused(tmp_path, solved, count, options):
    with pytest.raises(calibapp.InputError, match=f"{count} channels"):
        calibapp.export(radar(solved, count), tmp_path / "c.cfg", **options)


def test_minidsp_filters_fit_the_device(tmp_path, walk):
    notes = calibapp.export(walk.result, tmp_path / "taps", "minidsp")
    assert sum(path.stat().st_size for path in (tmp_path / "taps").iterdir()) == 4 * 4096
    assert "512 taps at 96000 Hz" in notes[0]
    with pytest.raises(calibapp.InputError, match="at most 512"):
        calibapp.export(walk.result, tmp_path / "taps", "minidsp", taps=1024)


def test_camilladsp_and_kraken_are_told_how_to_load(tmp_path, walk):
    assert "fragment for CamillaDSP version 2" in calibapp.export(walk.result, tmp_path / "a.wav", camilladsp=2)[-1]
    assert yaml.safe_load((tmp_path / "a.yml").read_text())["pipeline"][3]["channel"] == 3
    note = calibapp.export(walk.result, tmp_path / "cables", "touchstone")[-1]
    assert all(word in note for word in ("Firmware/_calibration", "iq_adjust_source = touchstone", "en_iq_cal = 1"))


def test_crbasic_multipliers_and_offsets(tmp_path, solved):
    calibapp.export(solved("network"), tmp_path / "c.crb")
    text, truth = (tmp_path / "c.crb").read_text(), calibapp.load(samples()["network"].truth)
    multipliers, offsets = (
        np.array(re.findall(rf"(?m)^{name}\(\d+\)=(\S+)", text), float) for name in ("Mult", "Offs")
    )
    raw = (15 - truth.offsets) * true_gains("network")
    assert "Public Mult(30), Offs(30)" in text
    assert is_flat(multipliers * true_gains("network"))
    assert np.std(raw * multipliers + offsets) < 0.25 * np.std(raw)


@pytest.mark.skipif(not shutil.which("gcc"), reason="gcc is not installed")
def test_gcc_compiles_the_header_and_names_stay_text(tmp_path, solved):
    calibapp.export(replace(solved("antennas"), sensors=AWKWARD * 2), tmp_path / "c.h")
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "c.h"\nint main(void) { for (int i = 0; i < CALIB_SENSORS; i++)\n'
        'printf("%g %g %g %g %g|%s|", calib_re[i], calib_im[i], calib_re_q15[i] * CALIB_Q15_SCALE / 32768,\n'
        "calib_im_q15[i] * CALIB_Q15_SCALE / 32768, calib_offset[i], calib_names[i]); return 0; }\n"
    )
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "main.c", "-o", "main"], cwd=tmp_path, check=True)
    parts = subprocess.check_output([tmp_path / "main"]).decode().split("|")[:-1]
    floats, fixed = np.array([part.split()[:4] for part in parts[::2]], float).view(complex).T
    assert tuple(parts[1::2]) == AWKWARD * 2
    assert is_flat(true_gains("antennas") * floats)
    assert fixed == pytest.approx(floats, abs=1e-4)


def test_the_general_formats_hold_the_corrections_and_the_verdict(tmp_path, solved):
    result = solved("microphones")
    for suffix in ("json", "npz", "mat", "xlsx"):
        calibapp.export(result, tmp_path / f"c.{suffix}")
    plain, book = json.loads((tmp_path / "c.json").read_text()), openpyxl.load_workbook(tmp_path / "c.xlsx")
    for found in (np.load(tmp_path / "c.npz"), scipy.io.loadmat(tmp_path / "c.mat"), plain):
        corrections = (
            found["correction"]
            if "correction" in found
            else np.add(found["correction_re"], 1j * np.array(found["correction_im"]))
        )
        assert is_flat(true_gains("microphones", np.ravel(found["frequency_hz"])) * corrections)
        assert found["verdict"] == "apply"
    assert calibapp.load(tmp_path / "c.xlsx").corrections == pytest.approx(result.corrections)
    assert "apply" in book["Verdict"]["A1"].value


@pytest.mark.parametrize("name", samples())
def test_a_table_read_back_is_unchanged_even_after_a_spreadsheet_saved_it(tmp_path, solved, name):
    result = solved(name)
    calibapp.export(result, tmp_path / "a.csv")
    text = (tmp_path / "a.csv").read_text()
    (tmp_path / "saved.csv").write_text("Corrections\n\n" + text.replace(",", ";").replace(".", ","), "utf-16")
    for source in ("a.csv", "saved.csv"):
        calibapp.export(calibapp.load(tmp_path / source), tmp_path / "b.csv")
        assert (tmp_path / "b.csv").read_text() == text


def test_formats_that_do_not_suit_a_result_say_why(cli, solved):
    for name, format_name, word in (
        ("network", "frd", "band"),
        ("antennas", "crbasic", "real"),
        ("isar", "acoular-xml", "arrays"),
    ):
        calibapp.save(solved(name), "r.calib")
        assert cli("export", "r.calib", "--format", format_name, "-o", "out").refused("does not suit", word)


def test_one_frequency_formats_take_the_frequency_asked_for(cli, walk):
    calibapp.save(walk.result, "r.calib")
    assert (
        cli(
            "export",
            "r.calib",
            "--format",
            "acoular-xml",
            "-o",
            "c.xml",
            "--set",
            f"frequency={walk.result.frequencies[3]}",
        ).code
        == 0
    )
    factors = [float(element.get("factor")) for element in ElementTree.parse("c.xml").iter("pos")]
    assert factors == pytest.approx(np.abs(walk.result.corrections[:, 3]))
    assert cli("export", "r.calib", "-o", "c.h", "--set", "frequency=9000").refused("outside")


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("name", ["c.csv", "c.calib", "c.wav"])
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, walk, monkeypatch, failure, name):
    def half_written(path, content):
        with path.open("wb") as stream:
            stream.write(content[: len(content) // 2])
        raise failure

    (tmp_path / name).write_text("old")
    monkeypatch.setattr(Path, "write_bytes", half_written)
    with pytest.raises(calibapp.InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        (calibapp.save if name == "c.calib" else calibapp.export)(walk.result, tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "old")]
