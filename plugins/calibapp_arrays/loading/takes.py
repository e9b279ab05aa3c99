"""Turns what the readers found into takes: multichannel waveforms of one array."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    ROUNDING,
    Array,
    ChoiceNeeded,
    InputError,
    Recording,
    Settings,
    Waveforms,
    distinct,
    list_names,
    natural_order,
)
from calibapp_arrays.loading.columns import as_waveforms
from calibapp_arrays.loading.track_names import Grouping, group_tracks

# A cable 1 m too long turns by about a degree per MHz, which is this share of 1 GHz.
CARRIER_TOLERANCE = 1e-3
# Channels must be coherent, so they share a carrier exactly. Takes need only share their gains.
_SAME_CARRIER = (ROUNDING, CARRIER_TOLERANCE)
_LARGEST_SAMPLE = 1e15  # its square must fit single precision, summed over a block


def as_takes(
    recordings: Sequence[Recording], settings: Settings, sensors: int | None = None
) -> tuple[list[Waveforms], tuple[str, ...]]:
    """The takes, and notes on how they were put together. One-channel files are one sensor each.

    `sensors` is how many channels are expected, which shows the axes of an array of impulse responses, and which
    number in the names of one-channel files is the track.
    """
    takes = [as_waveforms(recording, settings, sensors) for recording in recordings]
    takes = [replace(take, sample_rate=settings["sample_rate"] or take.sample_rate) for take in takes]
    first, carriers = takes[0], [take for take in takes if take.carrier]
    for take in takes:
        if take.length == 0:
            raise InputError(take.path, "it holds no samples", "Copy or record it again.")
        if take.channels != first.channels:
            raise InputError(
                take.path,
                f"it has {take.channels} channels and {first.path.name} has {first.channels}",
                "Give takes of one array, or one file per sensor.",
            )
        if not np.isclose(take.sample_rate or 0, first.sample_rate or 0, rtol=1e-6):
            raise InputError(
                take.path,
                f"its sample rate is {take.sample_rate} Hz and that of {first.path.name} is {first.sample_rate} Hz",
                "Give recordings at one rate.",
            )
        if (
            take.carrier
            and carriers
            and not np.isclose(take.carrier, carriers[0].carrier or 0, rtol=_SAME_CARRIER[first.channels > 1])
        ):
            raise InputError(
                take.path,
                f"its carrier is {take.carrier:.10g} Hz and that of {carriers[0].path.name} is "
                f"{carriers[0].carrier:.10g} Hz",
                "Channels on different carriers are not one array; give the files of one tuning.",
            )
    if first.channels == 1 and len(takes) > 1:
        return _from_tracks(takes, sensors, settings)
    return [part for take in takes for part in split(_in_order_of(first, take))], ()


def require_rate(take: Waveforms) -> float:
    """The sample rate, which the user must give if the file does not."""
    if not take.sample_rate or not np.isfinite(take.sample_rate) or take.sample_rate < 0:
        raise ChoiceNeeded(take.path, "it does not state its sample rate in Hz", "sample_rate")
    return take.sample_rate


def with_channels(take: Waveforms, chosen: Array) -> Waveforms:
    """Only the `chosen` channels, in that order."""
    if np.array_equal(chosen, np.arange(take.channels)):
        return take
    names, labels, units = (
        tuple(texts[index] for index in chosen) if texts else () for texts in (take.names, take.labels, take.units)
    )
    return replace(
        take,
        channels=len(chosen),
        read=lambda start, count: take.read(start, count)[:, chosen],
        names=names,
        labels=labels,
        units=units,
        starts=None if take.starts is None else take.starts[chosen],
    )


def shifted(take: Waveforms, lags: Array) -> Waveforms:
    """Each channel from its sample `lags[m]` on."""
    if not (most := int(lags.max())) or take.length <= 2 * most:
        return take

    def read(start: int, count: int) -> Array:
        block = checked_samples(take, start, count + most)
        return np.take_along_axis(block, np.arange(count)[:, None] + lags, axis=0)

    return replace(take, length=take.length - most, read=read)


def identities(take: Waveforms) -> tuple[str, ...]:
    """What tells this take's channels apart from one file to the next; empty if nothing does."""
    return distinct(take.labels or take.names)


def _in_order_of(first: Waveforms, take: Waveforms) -> Waveforms:
    """`take` with its channels in `first`'s order, if it has the same ones."""
    wanted, own = identities(first), identities(take)
    if set(wanted) == set(own) and own:
        return with_channels(take, np.array([own.index(name) for name in wanted]))
    if any(name in own and own.index(name) != place for place, name in enumerate(wanted)):
        raise InputError(take.path, f"its channels are not those of {first.path.name}", "Give takes of one array.")
    return take


def checked_samples(take: Waveforms, start: int, count: int, precise: bool = False) -> Array:
    """`count` rows from `start`, in single precision unless `precise`, refused unless all there and finite."""
    try:
        block = np.asarray(take.read(start, count))
    except InputError:
        raise
    except Exception as error:  # decoders raise anything at all on damaged files
        raise InputError(
            take.path, f"it is damaged after sample {start} ({str(error)[:120]})", "Copy or record it again."
        ) from error
    if len(block) < count:
        raise InputError(
            take.path,
            f"it is truncated: it ends at sample {start + len(block)} of {take.length}",
            "Copy or record it again.",
        )
    with np.errstate(over="ignore", invalid="ignore"):
        real = np.float64 if precise else np.float32
        block = block.astype(np.result_type(real, np.complex64) if np.iscomplexobj(block) else real, copy=False)
        fine = np.abs(block) < _LARGEST_SAMPLE
    if not fine.all():
        row, channel = np.argwhere(~fine)[0]
        raise InputError(
            take.path,
            f"channel {channel + 1} has a non-finite or absurdly large value at sample {start + row}",
            "Repair it, or cut that part out.",
        )
    return block


def sensor_order(paths: Sequence[Path]) -> list[Path]:
    """One-channel files in the order of their sensors."""
    names = [path.name for path in paths]
    # A shell lists mic10 before mic2. Any other order is taken to be the user's own.
    if any(names == sorted(names, key=key) for key in (str, str.lower, _as_a_locale_sorts, natural_order)):
        # By the stem, so that a first track with no number comes before the numbered ones.
        return sorted(paths, key=lambda path: natural_order(path.stem))
    return list(paths)


def _from_tracks(
    files: list[Waveforms], sensors: int | None, settings: Settings
) -> tuple[list[Waveforms], tuple[str, ...]]:
    """The takes that the files' names give; or else one, or one per folder if the folders hold like sets of tracks."""
    folders: dict[Path, list[Waveforms]] = {}
    for file in files:
        folders.setdefault(file.path.parent, []).append(file)
    sets = list(folders.values())
    if len(files) != sensors or settings.get("track_number"):
        named = [group_tracks({file.path: file.length for file in tracks}, sensors, settings) for tracks in sets]
        if all(named):
            return _by_name(files, list(filter(None, named)))
    names = [{file.path.name for file in tracks} for tracks in sets]
    # Folders with other names and other lengths are takes too; with the same length they are one take's devices.
    is_repeated = len(set.union(*names)) < len(files) or len({file.length for file in files}) >= len(sets)
    if len(sets) == 1 or min(map(len, sets)) == 1 or not is_repeated:
        return _side_by_side(files)
    if uneven := [tracks for tracks in sets if len(tracks) != len(sets[0])]:
        cause = f"it has {len(uneven[0])} tracks and {sets[0][0].path.parent.name} has {len(sets[0])}"
        raise InputError(uneven[0][0].path.parent, cause, "Give each take the same tracks.")
    joined = [_side_by_side(tracks) for tracks in sets]
    takes = [_in_order_of(joined[0][0][0], take) for (take,), _ in joined]
    cuts = [note for _, notes in joined for note in notes[1:]]
    return takes, (f"Each of the {len(sets)} folders is one take.", joined[0][1][0], *cuts)


def _by_name(files: list[Waveforms], groupings: list[Grouping]) -> tuple[list[Waveforms], tuple[str, ...]]:
    """The takes of one folder or several, which have a grouping each."""
    by_path, first = {file.path: file for file in files}, groupings[0]
    for grouping in groupings:
        if grouping.names != first.names:
            cause = f"its tracks are {list_names(grouping.names)}, not {list_names(first.names)} as in the first folder"
            raise InputError(grouping.takes[0][0].parent, cause, "Give each take the same tracks.")
    sets = [[by_path[path] for path in paths] for grouping in groupings for paths in grouping.takes]
    takes = [replace(_joined(tracks), names=first.names, labels=first.patterns) for tracks in sets]
    notes = [
        f"By their names, the {len(files)} files are {len(takes)} takes of {len(first.names)} tracks. "
        f"The first take is, in this order: {list_names([path.name for path in first.takes[0]])}."
    ]
    if uneven := sum(len({file.length for file in tracks}) > 1 for tracks in sets):
        notes.append(f"In {uneven} of the takes the files differ in length, and were cut to the shortest.")
    return takes, tuple(notes)


def _side_by_side(files: list[Waveforms]) -> tuple[list[Waveforms], tuple[str, ...]]:
    order = sensor_order([file.path for file in files])
    files = sorted(files, key=lambda file: order.index(file.path))
    length = min(file.length for file in files)
    notes = [f"Each file is one sensor, in this order: {', '.join(file.path.name for file in files)}."]
    if length < max(file.length for file in files):
        notes.append(f"The files differ in length; all were cut to the shortest, {length} samples.")
    return [_joined(files)], tuple(notes)


def _joined(files: list[Waveforms]) -> Waveforms:
    length = min(file.length for file in files)

    def read(start: int, count: int) -> Array:
        return np.hstack([checked_samples(file, start, count, precise=True) for file in files])

    stems = tuple(file.path.stem for file in files)
    units = tuple((*file.units, "")[0] for file in files)
    starts = np.array([0.0 if file.starts is None else file.starts[0] for file in files])
    joined = replace(files[0], length=length, channels=len(files), read=read, names=stems, labels=stems, units=units)
    return replace(joined, starts=starts, positions=None, rewrite=None)


def _as_a_locale_sorts(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower()))


def split(take: Waveforms) -> list[Waveforms]:
    """The takes of a file that holds several end to end."""

    def read_from(offset: int, start: int, count: int) -> Array:
        return take.read(offset + start, count)

    length = take.take_length or take.length
    return [replace(take, length=length, read=partial(read_from, offset)) for offset in range(0, take.length, length)]


def take_names(paths: Sequence[Path]) -> tuple[str, ...]:
    """Each take's file, with its folder or its number where that is needed to tell them apart."""
    for names in ([path.name for path in paths], [f"{path.parent.name}/{path.name}" for path in paths]):
        if len(set(names)) == len(names):
            return tuple(names)
    return tuple(f"take {number} ({path.name})" for number, path in enumerate(paths, 1))
