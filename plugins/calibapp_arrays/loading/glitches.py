"""Drops a converter's glitch: wild first readings, and the settling that follows them.

An impulse response that was trimmed to its peak starts in the same way. But a response rings on and then
decays, mostly into noise of each channel's own. After a glitch the channels hear one sound, from start to end.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibapp.plugin import TINY, Array, Waveforms, power
from calibapp_arrays.loading.takes import checked_samples, require_rate

_FIRST_READINGS = 16  # a glitch shows within these
_SLOWEST_SWING = 0.01  # seconds, within which a converter with a DC offset may also start to swing
_WILD = 1.5  # times a channel's later peak; a smaller glitch is lost in the sound
_LONGEST_SETTLING = 0.1  # seconds; three times the longest that was seen in real takes
_FEWEST_SAMPLES = 256  # fewer show nothing of what follows the start
# Seconds. In less, a room's response need not have decayed, so only a converter's DC offset shows that it is none.
_SHORTEST_WITHOUT_OFFSET = 0.2
_PARTS = 8  # of a take, whose levels are compared
_PROBE = 0.25  # seconds that are read of each part
_SLOWEST_DECAY = 10.0  # dB per second: a reverberation time of 6 s
_LEAST_DECAY = 1.5  # dB; the parts of steady noise differ by less
_LEAST_SINKING = 0.3  # dB from each quarter to the next, which steady noise does not keep up
_MOST_DECAY = 10.0  # dB; the places of a walk differ by less
_RISE = 6.0  # dB over an earlier part: speech does that after a pause, and no decay does
_MOST_CREST = 12.0  # peak over RMS. Speech stays under this, and a lone echo in a dry response does not
_RINGING = 0.003  # seconds for which a response rings at least
_MOST_RINGING = 3.0  # times the later sound. Measured responses are over 10, and takes after a glitch near 1
_FRAME = 0.016  # seconds, well over the time that sound takes between neighbours
_FEWEST_FRAMES = 16  # with these, unrelated channels reach the coherence below in under 1 bin of 1000
_COHERENT = 0.5  # magnitude-squared coherence
_LEAST_COHERENT_SHARE = 0.05  # of the bins: telephone speech recorded at 96 kHz, and more than mains hum


def without_glitches(takes: Sequence[Waveforms]) -> tuple[list[Waveforms], tuple[str, ...]]:
    """The takes, each from where its converter has settled, and one note for all."""
    lengths = [glitch_length(take) for take in takes]
    if not (count := np.count_nonzero(lengths)):
        return list(takes), ()
    longest = max(lengths)
    # One converter made them all. If it glitches as a rule, then it also settles where the sound hides that.
    if count > len(takes) / 2:
        lengths = [
            max(own, min(longest, take.length // 4)) if own or _is_sound(take) else 0
            for take, own in zip(takes, lengths, strict=True)
        ]
    which = "The take starts" if len(takes) == 1 else f"{count} of {len(takes)} takes start"
    note = (
        f"{which} with a converter's glitch; the first {1000 * longest / require_rate(takes[0]):.3g} ms were left out."
    )
    return [_from_sample(take, length) for take, length in zip(takes, lengths, strict=True)], (note,)


def glitch_length(take: Waveforms) -> int:
    """How many samples at the start are plainly the converter's and not sound."""
    if take.length < _FEWEST_SAMPLES:
        return 0
    settled = _settled(take)
    head = checked_samples(take, 0, 4 * settled, precise=True)
    sizes = np.abs(head - np.median(head[settled:], axis=0))
    wild = np.flatnonzero((sizes[:settled] > _WILD * sizes[settled:].max(axis=0)).any(axis=1))
    if not len(wild):
        return 0
    latest = _SLOWEST_SWING * require_rate(take) if _has_offset(take) else 0
    if wild[0] >= max(latest, _FIRST_READINGS) or not _is_sound(take):
        return 0
    return 2 * (int(wild[-1]) + 1)  # the end of the settling is hidden in the sound


def _settled(take: Waveforms) -> int:
    """A sample by which any converter has settled."""
    return min(max(int(_LONGEST_SETTLING * require_rate(take)), _FIRST_READINGS), take.length // 4)


def _has_offset(take: Waveforms) -> bool:
    """Whether most channels rest further from zero than they swing, as a bare converter's do and no response does."""
    later = checked_samples(take, _settled(take), 3 * _settled(take), precise=True)
    return bool(np.median(np.abs(later.mean(axis=0)) - later.std(axis=0)) > 0)


def _is_sound(take: Waveforms) -> bool:
    """Whether the level holds up after the start, and the later sound is one that the channels share."""
    rate, settled = require_rate(take), _settled(take)
    if take.length < _FEWEST_SAMPLES or (take.length < _SHORTEST_WITHOUT_OFFSET * rate and not _has_offset(take)):
        return False
    step = (take.length - settled) // _PARTS
    probe = max(int(_PROBE * rate), _FEWEST_SAMPLES)
    starts = settled + step * np.arange(_PARTS)
    # Differences weigh down drift and rumble, whose level wanders.
    parts = (checked_samples(take, int(start), min(step, probe), precise=True) for start in starts)
    levels = 10 * np.log10([np.diff(part, axis=0).var() + TINY for part in parts])
    loudest = 2 + int(np.argmax(levels[2:]))
    drops = levels[0] - levels[loudest] > np.clip(_SLOWEST_DECAY * 2 * step / rate, _LEAST_DECAY, _MOST_DECAY)
    sinks = np.all(np.diff(levels.reshape(-1, 2).mean(axis=1)) < -_LEAST_SINKING)
    comes_back = np.max(levels - np.minimum.accumulate(levels)) > _RISE
    if (drops or sinks) and not comes_back:
        return False
    start = int(max(min(starts[loudest], take.length - probe), starts[2]))
    later = checked_samples(take, start, min(probe, take.length - start), precise=True)
    is_echo = np.median(np.abs(later - later.mean(axis=0)).max(axis=0) - _MOST_CREST * later.std(axis=0)) > 0
    early = checked_samples(take, _FIRST_READINGS, settled, precise=True)
    rings = _roughness(early, rate) > _MOST_RINGING * _roughness(later, rate)
    return not (is_echo or rings) and _is_shared(later, rate)


def _roughness(samples: Array, rate: float) -> float:
    """The size of the second differences in the roughest moment. A step, or smooth settling, adds little to it."""
    sizes = np.abs(np.diff(samples, 2, axis=0)).mean(axis=1)
    moment = min(max(int(_RINGING * rate), _FIRST_READINGS), len(sizes))
    return float(np.median(sizes[: len(sizes) // moment * moment].reshape(-1, moment), axis=1).max())


def _is_shared(samples: Array, rate: float) -> bool:
    """Whether most live channels are coherent with the next one."""
    live = samples[:, np.ptp(samples, axis=0) > 0]
    if live.shape[1] < 2:
        return False
    frame = max(min(int(_FRAME * rate), len(live) // _FEWEST_FRAMES), 8)
    frames = (live - live.mean(axis=0))[: len(live) // frame * frame].reshape(-1, frame, live.shape[1])
    spectra = np.fft.rfft(frames * np.hanning(frame)[:, None], axis=1)[:, 2:]  # the first two hold drift and hum
    energies = power(spectra).sum(axis=0)
    shared = power(np.sum(spectra[..., 1:] * spectra[..., :-1].conj(), axis=0))
    shares = np.mean(shared > _COHERENT * energies[:, 1:] * energies[:, :-1], axis=0)
    return bool(np.median(shares) >= _LEAST_COHERENT_SHARE)


def _from_sample(take: Waveforms, first: int) -> Waveforms:
    if not first:
        return take
    return replace(
        take,
        length=take.length - first,
        read=lambda start, count: take.read(first + start, count),
        dropouts=tuple(place - first for place in take.dropouts if place > first),
    )
