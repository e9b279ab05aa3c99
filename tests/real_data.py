"""Other people's measurements, which are read where they lie and never copied here."""

import os
import tarfile
from itertools import combinations
from pathlib import Path

import numpy as np
import scipy.io
import scipy.signal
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


def estick_bursts(folder, first, seed):
    """Six neighbours from channel `first` on hear bursts through their responses, with errors put in.

    Gives the result, and dB and degrees before and after. The odd channels' own lag is part of the truth; their own
    levels are not known.
    """
    rng, chosen = np.random.default_rng(seed), np.arange(first, first + 6)
    positions, rate = _estick_positions()[chosen], 48000
    errors = rooms.Errors.draw(positions, rng)
    sound = np.zeros(((3 * len(ESTICK) + 3) * rate // 4, 6))
    for index, path in enumerate(ESTICK):
        heard = scipy.signal.fftconvolve(
            soundfile.read(path)[0][:, chosen], rng.standard_normal((2 * rate // 5, 1)), axes=0
        )
        sound[3 * index * rate // 4 :][: len(heard)] += heard
    recording, geometry = rooms.save(folder, rooms.add_noise(errors.distort(sound, rate), rng, 40), positions, rate)
    result = calibapp.calibrate(recording, geometry=geometry, band=(500, 4000))
    gains = errors.gains(result.frequencies) * np.exp(
        -2j * np.pi * np.outer(chosen % 2 == 0, result.frequencies) / rate
    )
    return result, *(rooms.db_and_degrees(rooms.remaining(table, gains)) for table in (1, result.corrections))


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


GOTCHAS = sorted(DATA.glob("gotcha/*.mat"))


def gotcha_aperture():
    """Both files' samples (frequencies, pulses), their frequencies, and their angles in degrees."""
    parts = [scipy.io.loadmat(path)["data"][0, 0] for path in GOTCHAS]
    samples, angles = (np.hstack([part[name] for part in parts]) for name in ("fp", "th"))
    return samples, parts[0]["freq"].ravel().astype(float), angles.ravel().astype(float)


def sky(name, polarisation=0):
    """The covariance, the options, and the operator's corrections."""
    folder, frequency = DATA / name, {"lofar": 68.359375e6, "tart": 1575.42e6}[name]
    options = {"geometry": folder / "geometry.csv", "sources": folder / "sources.csv", "frequency": frequency}
    if name == "tart":
        return np.load(folder / "covariance.npy"), options, None
    inputs = 2 * np.arange(48) + (np.arange(48) + polarisation) % 2
    table = next(folder.glob("CalTable*")).read_bytes().partition(b"HeaderStop\n")[2]
    covariance = np.fromfile(next(folder.glob("*xst.dat")), complex).reshape(96, 96)[np.ix_(inputs, inputs)]
    stored, first = np.load(folder / "covariance.npy"), np.fromfile(next(folder.glob("*xst.dat")), complex, 4)[3]
    is_conjugate = not np.isclose(stored[0, 1], first)
    return (
        covariance.conj() if is_conjugate else covariance,
        options,
        1 / np.frombuffer(table, complex).reshape(512, 96)[350, inputs].conj(),
    )


RADAR = DATA / "openradar" / "doppler_example_1.npy"
RADAR_OPTIONS = {"geometry": DATA / "openradar" / "geometry.csv", "frequency": 77e9, "transmitters": 2}


def radar_cube():
    stored = np.load(RADAR)
    return (stored.real + 2**15) % 2**16 - 2**15 + 1j * ((stored.imag + 2**15) % 2**16 - 2**15)


def off_plane_waves(cube, corrections=1):
    """The share of the power outside the best plane wave, in the ten strongest moving cells."""
    cells = np.fft.fft2(cube * np.hanning(128)[:, None, None] * np.hanning(128), axes=(0, 2))
    doppler, strengths = np.fft.fftfreq(128), np.sum(np.abs(cells) ** 2, axis=1)
    strongest = np.argsort(-(strengths * (np.abs(doppler) > 0.02)[:, None]).ravel())[:10]
    rows, columns = np.unravel_index(strongest, strengths.shape)
    echoes = cells[rows, :, columns] * corrections * np.exp(-1j * np.pi * np.outer(doppler[rows], np.arange(8) >= 4))
    explained = np.max(np.abs(np.fft.fft(echoes, 2048, axis=1)) ** 2, axis=1) / 8
    return float(np.mean(1 - explained / np.sum(np.abs(echoes) ** 2, axis=1)))


RESPEAKER = sorted(DATA.glob("respeaker4/**/*.wav"))
RESPEAKER_OPTIONS = {"geometry": DATA / "respeaker4" / "geometry.csv", "band": (700, 3700)}
XVF = sorted(DATA.glob("xvf3800/*.wav"))


def repeatability(files, options):
    """For tables from each file alone: the share of differences within two sigma, the RMS sigma and difference."""
    pairs = list(combinations([calibapp.calibrate(path, **options) for path in files], 2))
    found = {}
    for name, part in (("sigma_db", lambda logs: 8.686 * logs.real), ("sigma_deg", lambda logs: np.degrees(logs.imag))):
        apart, sigma = [], []
        for one, other in pairs:
            rows = np.isfinite(one.sigma_db + other.sigma_db)[:, 0]
            apart.append(part(rooms.remaining(one.corrections[rows] / other.corrections[rows], 1)))
            sigma.append(np.hypot(getattr(one, name), getattr(other, name))[rows])
        apart, sigma = np.vstack(apart), np.vstack(sigma)
        found[name] = np.mean(np.abs(apart) <= 2 * sigma), np.sqrt(np.mean(sigma**2)), np.sqrt(np.mean(apart**2))
    return found


def refocused_chip(path, folder):
    """Blurs an MSTAR chip by slow phase errors. Gives the result, and a point's peak in dB before and after it."""
    data, time = path.read_bytes(), np.linspace(-1, 1, 128)
    header, (sizes, phases) = data[: -8 * 128**2], np.frombuffer(data[-8 * 128**2 :], ">f4").reshape(2, 128, 128)
    spectrum = np.fft.ifft(sizes * np.exp(1j * phases), axis=1)
    error = np.fft.ifftshift(np.exp(1j * (14 * time**2 + 6 * time**3 + 1.5 * np.sin(9 * time))))
    blurred = np.fft.fft(spectrum * error, axis=1)
    (folder / path.name).write_bytes(header + np.stack([abs(blurred), np.angle(blurred)]).astype(">f4").tobytes())
    result = calibapp.calibrate(folder / path.name)
    calibapp.apply(result, folder / path.name, folder / "focused.npy", force=True)

    def peak(image):
        point = np.fft.fftshift(np.sum(np.fft.ifft(image, axis=1) * spectrum.conj(), axis=0))
        return 20 * np.log10(np.abs(np.fft.fft(point, 2048)).max() / np.abs(point).sum())

    return result, peak(blurred), peak(np.load(folder / "focused.npy"))
