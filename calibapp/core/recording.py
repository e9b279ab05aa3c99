"""What readers return."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from calibapp.core.arrays import Array

_FINE_STEP = 0.01  # seconds; loggers are slower, and waveforms faster


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """One file's contents. Models tell the kinds apart by subclass; `notes` reach the user.

    `companions` are other files that were read with it. `rewrite(target, changes)`, if the reader gives one,
    writes the file again with only its readings changed, and returns notes on anything else that differs.
    Each subclass says what `changes` are. `suffixes` are other extensions of the same format.
    """

    path: Path
    notes: tuple[str, ...] = ()
    companions: tuple[Path, ...] = ()
    rewrite: Callable[[Path, Any], tuple[str, ...]] | None = None
    suffixes: tuple[str, ...] = ()

    def can_rewrite(self, target: Path) -> bool:
        """Whether `target` names this file's own format, and the reader can write that."""
        return self.rewrite is not None and target.suffix.lower() in (self.path.suffix.lower(), *self.suffixes)


@dataclass(frozen=True, kw_only=True, eq=False)
class Waveforms(Recording):
    """Evenly sampled channels, left on disk: `read(start, count)` gives (count, channels).

    Samples are complex for I/Q data, whose `carrier` is in Hz. `full_scale` is the size at which samples
    clip. `take_length` is set when the file holds several takes end to end. What a file does not say is None.
    `starts` are the times, in seconds, of each channel's first sample. `labels` identify channels from one file
    to the next, where that is not by their `names`. `rewrite` takes a `ChannelChanges`.
    `dropouts` are the samples before which the recorder lost some sound.
    """

    sample_rate: float | None
    length: int
    channels: int
    read: Callable[[int, int], Array]
    full_scale: float | None = None
    carrier: float | None = None
    take_length: int | None = None
    names: tuple[str, ...] = ()
    positions: Array | None = None
    labels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    starts: Array | None = None
    dropouts: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class ChannelChanges:
    """New samples for some `channels` (indices).

    `blocks(take)` corrects any unbroken stretch of the file's samples, and yields consecutive blocks of
    (count, len(channels)), scaled as they were read.
    """

    channels: Array
    blocks: Callable[[Waveforms], Iterator[Array]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Variables(Recording):
    """Named arrays, as in an .npz or a MAT file. What they mean is the model's business.

    `rewrite` takes new arrays by name, shaped like the old ones.
    """

    arrays: Mapping[str, Array]


@dataclass(frozen=True, kw_only=True, eq=False)
class Table(Recording):
    """Columns under their headings. A column is floats, with NaN for gaps, or else text (dtype object).

    `rewrite` takes new columns by index. Cells whose new value is NaN, or the old one, stay as typed.
    """

    headings: tuple[str, ...]
    columns: tuple[Array, ...]
    title: tuple[str, ...] = ()

    @property
    def is_finely_sampled(self) -> bool:
        """Whether the first column rises in steps under 0.01, as the seconds of a waveform do."""
        first = self.columns[0][:100]
        return (
            first.dtype.kind == "f"
            and len(first) > 2
            and bool(np.all((np.diff(first) > 0) & (np.diff(first) < _FINE_STEP)))
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Geometry(Recording):
    """Sensor positions, (sensors, 3) in metres, in channel order. `names` is empty if the file has none.

    `aliases` are other names of the same sensors. `channels` lists the recorded channels that they are,
    from 1, if the file says. `orientations` (sensors, 3) are the directions in which they face. A preset's `options`
    describe its body or directivity, and its `notes` say where its figures come from.
    """

    positions: Array
    names: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    channels: tuple[int, ...] = ()
    orientations: Array | None = None
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything that was read for one run. Where files are corrected one by one, `siblings` names them all.

    `attached` holds the files that the model's `attachments` options name, by option. `reference` is the sensor
    that the user trusts, or its file's stem.
    """

    recordings: tuple[Recording, ...]
    geometry: Geometry | None = None
    siblings: tuple[Path, ...] = ()
    attached: Mapping[str, Recording] = field(default_factory=dict)
    reference: str | None = None


def numbered(count: int) -> tuple[str, ...]:
    """Names for sensors that have none: "1", "2", ..."""
    return tuple(str(number) for number in range(1, count + 1))
