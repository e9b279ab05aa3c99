"""Walk-around recordings made by pyroomacoustics, with known sensor errors."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pyroomacoustics as pra
import scipy.signal
import soundfile

RATE = 16000


def layout(kind, count, size, rng):
    """Positions about the origin, `size` across."""
    if kind == "line":
        return np.outer(np.linspace(-size / 2, size / 2, count), [1, 0, 0])
    if kind == "circle":
        turn = size / 2 * np.exp(2j * np.pi * np.arange(count) / count)
        return np.stack([turn.real, turn.imag, np.zeros(count)], axis=1)
    return rng.uniform(-size / 2, size / 2, (count, 3)) * [1, 1, kind == "volume"]


def without_shapes(values, positions):
    """`values` (sensors, ...) with no mean, tilt or curvature."""
    centred = positions - positions.mean(axis=0)
    shapes = np.column_stack([np.ones(len(centred)), centred, np.sum(centred**2, axis=1)])
    return values - shapes @ np.linalg.lstsq(shapes, values, rcond=1e-8)[0]


@dataclass
class Errors:
    """Each sensor's level (nepers), delay (s) and first-order roll-off corner (Hz)."""

    levels: np.ndarray
    delays: np.ndarray
    corners: np.ndarray

    @classmethod
    def draw(cls, positions, rng, db=1.5, microseconds=15, corners=(20, 100)):
        """Each sensor errs on its own, so the errors have a tilt and a curvature."""
        count = len(positions)
        corners = rng.uniform(*corners, count)
        return cls(rng.normal(0, db / 8.686, count), rng.normal(0, microseconds * 1e-6, count), corners)

    def gains(self, frequencies):
        turning = 1j * np.maximum(frequencies, 1e-6)
        roll_off = turning / (turning + np.abs(self.corners)[:, None])
        return np.exp(self.levels[:, None] - 2 * np.pi * turning * self.delays[:, None]) * roll_off

    def distort(self, samples, rate=RATE):
        size = scipy.fft.next_fast_len(len(samples) + 2000, real=True)
        spectra = np.fft.rfft(samples, size, axis=0) * self.gains(np.fft.rfftfreq(size, 1 / rate)).T
        return np.fft.irfft(spectra, size, axis=0)[: len(samples)]


@cache
def responses(seed, kind="plane", count=24, size=0.4, rt60=0.3, places=30, distance=1.0, path=False, most_order=25):
    """The positions, the sources, and impulse responses (places, samples, sensors) in a random room.

    `most_order` cuts the late tail short to keep tests quick; the measurements in the docs use all of it.
    """
    rng = np.random.default_rng(seed)
    positions = layout(kind, count, size, rng)
    room = rng.uniform([5, 4.2, 2.8], [7, 5.5, 3.3]) + np.array([2, 2, 0]) * max(distance - 1, 0)
    centre = np.append(room[:2] / 2 + rng.uniform(-0.4, 0.4, 2), rng.uniform(1.1, 1.4))
    if path:
        azimuth, elevation = (
            np.linspace(0, 2 * np.pi, places),
            0.35 + 0.35 * np.sin(np.linspace(0, 6 * np.pi, places)),
        )
        reach = np.full(places, distance)
    else:
        azimuth, elevation = (rng.uniform(0, 2 * np.pi, places), rng.uniform(-0.4, 0.9, places) / max(distance, 1))
        reach = distance * rng.uniform(0.85, 1.15, places)
    flat = np.cos(elevation)
    sources = reach[:, None] * np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.sin(elevation)], axis=1)
    absorption, order = pra.inverse_sabine(rt60, room) if rt60 else (1.0, 0)
    found = np.zeros((places, int(RATE * np.clip(rt60, 0.05, most_order / 80)), count), np.float32)
    for place, source in enumerate(sources):
        box = pra.ShoeBox(room, fs=RATE, materials=pra.Material(absorption), max_order=min(order, most_order))
        box.add_source(centre + source)
        box.add_microphone_array((centre + positions).T)
        box.compute_rir()
        for sensor, (response,) in enumerate(box.rir):
            found[place, : len(response), sensor] = response[: found.shape[1]]
    return positions, sources, found


def speech_like(rng, length):
    """Voiced syllables with a gliding pitch and moving formants, hisses, and pauses."""
    sound = np.zeros(length)
    for start in range(0, length, RATE // 4):
        count = min(int(RATE * rng.uniform(0.1, 0.22)), length - start)
        pitch = np.linspace(*rng.uniform(100, 200, 2), count)
        part = np.diff(np.floor(np.cumsum(pitch) / RATE), prepend=0) + 0.01 * rng.standard_normal(count)
        formants = rng.uniform([300, 900, 2200, 3300], [800, 2000, 3000, 4200])
        part = sum(scipy.signal.lfilter(*scipy.signal.iirpeak(f, f / 120, fs=RATE), part) * 500 / f for f in formants)
        if rng.random() < 0.25:
            part = 0.3 * part.std() * np.diff(rng.standard_normal(count + 1))
        sound[start : start + count] = part * np.hanning(count)
    return sound


def walk(found, rng, seconds=0.5, speech=False, glide=False, pause=0.0):
    """The source at each place in turn, then silent for `pause` seconds. With `glide` it fades on, as if moving."""
    step = int(seconds * RATE)
    total, period = step * (len(found) + 1), step + int(pause * RATE)
    sound = speech_like(rng, total) if speech else rng.standard_normal(total)
    samples = np.zeros((period * (len(found) + 1) + found.shape[1], found.shape[2]))
    window = np.bartlett(2 * step + 1)[:-1] if glide else np.ones(step)
    for place, response in enumerate(found):
        part = scipy.signal.fftconvolve((sound[place * step :][: len(window)] * window)[:, None], response, axes=0)
        samples[place * period :][: len(part)] += part
    return samples[: period * len(found)]


def add_noise(samples, rng, snr=30):
    return samples + samples.std() * 10 ** (-snr / 20) * rng.standard_normal(samples.shape)


def save(folder, samples, positions, rate=RATE, name="walk.wav"):
    """The WAV's and the geometry's paths."""
    soundfile.write(folder / name, 0.5 * samples / np.abs(samples).max(), rate, "FLOAT")
    np.savetxt(folder / "geometry.csv", positions, delimiter=",", header="x,y,z", comments="")
    return folder / name, folder / "geometry.csv"


def remaining(corrections, gains):
    """The log error left by `corrections`, as level + 1j x phase, less the overall level and phase."""
    left = corrections * gains
    logs = np.log(left * np.exp(-1j * np.angle(np.sum(left / np.abs(left), axis=0))))
    return logs - logs.mean(axis=0)


def untilted(logs, positions):
    """Log errors less the tilt and curvature of their phases, which sound without pauses does not show."""
    return logs.real + 1j * without_shapes(logs.imag, positions)


def pointing_error(left, frequencies, positions):
    """Degrees by which the log errors `left` turn a source straight ahead, along the array's one or two long axes."""
    turns, centred = 2 * np.pi * frequencies, positions - positions.mean(axis=0)
    _, extents, axes = np.linalg.svd(centred, full_matrices=False)
    points = centred @ axes[extents > 0.1 * extents[0]][:2].T
    return np.degrees(343 * np.linalg.lstsq(points, left.imag @ turns / (turns @ turns))[0])


def db_and_degrees(logs):
    return 8.686 * np.sqrt(np.mean(logs.real**2)), np.degrees(np.sqrt(np.mean(logs.imag**2)))


def direction_error(samples, positions, sources):
    """The mean error, in degrees of azimuth, of pyroomacoustics' MUSIC over the half-second stays."""
    errors = []
    for place, source in enumerate(sources):
        spectra = pra.transform.stft.analysis(samples[place * RATE // 2 :][: RATE // 2], 256, 128).transpose(2, 1, 0)
        finder = pra.doa.MUSIC(positions[:, :2].T, RATE, 256, n_grid=720)
        finder.locate_sources(spectra, freq_range=[1000, 3500])
        errors.append(abs(np.angle(np.exp(1j * finder.azimuth_recon[0]) / (source[0] + 1j * source[1]))))
    return float(np.degrees(np.mean(errors)))
