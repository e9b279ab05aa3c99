"""Other people's measurements, which are read where they lie and never copied here."""

import os
import tarfile
from pathlib import Path

import numpy as np
import scipy.io
import soundfile

import calibapp
from tests import rooms

DATA = Path(os.environ.get("CALIBAPP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
ESTICK = sorted(DATA.glob("estick32/rir_source_*.wav"))
ESTICK_OPTIONS = {"geometry": DATA / "estick32" / "geometry.csv", "band": (1000, 4000)}
EPA = sorted(DATA.glob("epa_collocation/toco_*.csv"))
EPA_REFERENCE = DATA / "epa_collocation" / "airnowtech_example_reference_data.csv"
OZONE = "O3 (ppb)"
# Hourly regressions of each sensor on the reference monitor.
OZONE_GAINS, OZONE_OFFSETS = np.array([0.93, 0.49, 0.37]), np.array([4.7, 17.3, 16.1])
YAK = DATA / "yak42" / "Yak42.mat"
GOTCHA = DATA / "gotcha" / "data_3dsar_pass1_az001_HH.mat"


def range_profiles(name):
    """(range bins, pulses) of "Yak-42" or "Gotcha"."""
    if name == "Yak-42":
        return scipy.io.loadmat(YAK)["y"]
    return np.fft.ifft(scipy.io.loadmat(GOTCHA)["data"]["fp"][0, 0], axis=0)


def molene(folder):
    """Unpacks the stations' files into `folder`, and gives the options for their temperatures."""
    with tarfile.open(DATA / "molene" / "RADOMEH.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return {"geometry": DATA / "molene" / "weather_stations.csv", "quantity": "t"}


def odd_channel_lag(result):
    """The lag of channels 1, 3, 5, ... behind the others, in samples at 48 kHz: the median over frequency."""
    turn = np.angle(np.sum(result.corrections[::2] / result.corrections[1::2], axis=0))
    return float(np.median(turn / (2 * np.pi * result.frequencies)) * 48000)


def _estick_positions():
    return np.loadtxt(ESTICK_OPTIONS["geometry"], delimiter=",", skiprows=1)[:, 1:]


def estick_injection(folder, seed):
    """What is left, in dB and degrees, of errors put on top of estick32, relative to the run without them."""
    errors = rooms.Errors.draw(_estick_positions(), np.random.default_rng(seed), corners=(0, 0))
    for path in ESTICK:
        samples, rate = soundfile.read(path)
        soundfile.write(folder / path.name, errors.distort(samples, rate), rate, "FLOAT")
    plain, distorted = (
        calibapp.calibrate(files, **ESTICK_OPTIONS) for files in (ESTICK, [folder / path.name for path in ESTICK])
    )
    return rooms.db_and_degrees(
        rooms.remaining(distorted.corrections / plain.corrections, errors.gains(plain.frequencies))
    )


def estick_sharpening():
    """The beam map's peak, 1 for a perfect match, before and after a table from the other six positions."""
    held_out, along = ESTICK[1::3], _estick_positions()[:, 1]
    result = calibapp.calibrate([path for path in ESTICK if path not in held_out], **ESTICK_OPTIONS)
    across, beside = (
        axis.reshape(-1, 1) for axis in np.meshgrid(np.arange(0.2, 1.2, 0.01), np.arange(-0.3, 1.3, 0.01))
    )
    ranges, peaks = np.hypot(across, beside - along), []
    for path in held_out:
        samples, rate = soundfile.read(path, 400)
        maps = np.zeros((len(ranges), 2))
        for frequency, corrections in zip(result.frequencies[::8], result.corrections.T[::8], strict=True):
            heard = np.exp(-2j * np.pi * frequency * np.arange(400) / rate) @ samples
            pair, steering = (
                np.stack([heard, heard * corrections], axis=1),
                np.exp(2j * np.pi * frequency * ranges / 343) / ranges,
            )
            maps += np.abs(steering @ pair) ** 2 / np.outer(
                np.sum(ranges**-2, axis=1), np.sum(np.abs(pair) ** 2, axis=0)
            )
        peaks.append(maps.max(axis=0) / len(result.frequencies[::8]))
    return peaks
