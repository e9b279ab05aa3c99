"""Takes out the start times and units that a file declares for its channels. Neither is a sensor's error."""

from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, InputError, Waveforms, conversion

# Half the length of the interpolating filter. With this window it is true within 0.001 dB to 0.45 of the sample rate.
_REACH = 32
_KAISER_BETA = 9.0
_MUTED = 0.05  # seconds either side of a dropout, whose place is known to a block; a fade as long follows
_ON_THE_GRID = 1e-4  # samples


def as_declared(take: Waveforms) -> tuple[Waveforms, tuple[str, ...]]:
    """The take with all channels on one time base and in one unit, and notes."""
    take, notes = _in_one_unit(take)
    if take.starts is not None and take.sample_rate and np.ptp(take.starts) * take.sample_rate > _ON_THE_GRID:
        notes += (
            f"The channels' declared start times differ by up to {1e6 * np.ptp(take.starts):.4g} µs. "
            "That was taken out, and is not in the table.",
        )
        take = _aligned(take, (take.starts.max() - take.starts) * take.sample_rate)
    return take, notes


def without_dropouts(take: Waveforms) -> tuple[Waveforms, tuple[str, ...]]:
    """The take faded out round each dropout. Unfaded, the splice would be a click that no source made."""
    if not (take.dropouts and take.sample_rate):
        return take, ()
    splices, reach = np.array(take.dropouts, float), _MUTED * take.sample_rate

    def read(start: int, count: int) -> Array:
        block = take.read(start, count).copy()
        for splice in splices[np.abs(splices - start - count / 2) < count / 2 + 2 * reach]:
            apart = np.abs(np.arange(start, start + len(block)) - splice) / reach
            block *= np.sin(np.pi / 2 * np.clip(apart - 1, 0, 1))[:, None] ** 2
        return block

    return replace(take, read=read), (f"{take.path.name} has {len(splices)} dropout(s), which were left out.",)


def _in_one_unit(take: Waveforms) -> tuple[Waveforms, tuple[str, ...]]:
    common = max(take.units, key=take.units.count, default="")
    scales = np.array([(conversion(unit, common) or (1.0,))[0] for unit in take.units])
    if np.all(scales == 1):
        return take, ()
    note = f"The channels' units differ; all were compared in {common}, and each keeps its own when corrected."
    return replace(take, read=lambda start, count: take.read(start, count) * scales, full_scale=None), (note,)


def _aligned(take: Waveforms, leads: Array) -> Waveforms:
    """Channel m from its sample `leads[m]` on, which need not be whole."""
    from scipy.signal import oaconvolve

    if not np.isfinite(leads).all() or leads.max() >= take.length - 1:
        raise InputError(take.path, "its channels' declared start times leave no time in common", "Correct them.")
    whole = np.round(leads).astype(int)
    offsets = np.arange(-_REACH, _REACH + 1)[:, None] + (leads - whole)
    kernels = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / (_REACH + 1)) ** 2)) / np.i0(_KAISER_BETA)
    stored = take.read(0, 1).dtype

    def read(start: int, count: int) -> Array:
        block = np.zeros((count + 2 * _REACH, take.channels), np.result_type(stored, np.float32))
        for lead in np.unique(whole).tolist():
            first, last = max(start + lead - _REACH, 0), min(start + lead + count + _REACH, take.length)
            rows = slice(first - (start + lead - _REACH), last - (start + lead - _REACH))
            block[rows, whole == lead] = take.read(first, last - first)[:, whole == lead]
        return oaconvolve(block, kernels, "valid", axes=0)

    return replace(take, length=take.length - int(whole.max()), read=read, starts=None)
