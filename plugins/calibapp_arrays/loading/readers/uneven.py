"""For files whose channels differ in length: they are read to the shortest, but must be corrected to their ends."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from calibapp.plugin import Array, Waveforms


def padded(whole: Waveforms, parts: Sequence[Waveforms]) -> Waveforms:
    """`parts` side by side, with zeros after each one's end."""

    def read(start: int, count: int) -> Array:
        blocks = [part.read(min(start, part.length), max(min(count, part.length - start), 0)) for part in parts]
        return np.hstack([np.pad(block, ((0, count - len(block)), (0, 0))) for block in blocks])

    return replace(whole, length=max(part.length for part in parts), read=read)


def trimmed(blocks: Iterable[Array], length: int) -> Iterator[Array]:
    """The first `length` rows of consecutive blocks."""
    for block in blocks:
        if length > 0:
            yield block[:length]
        length -= len(block)


def in_memory(like: Waveforms, samples: Array) -> Waveforms:
    """`like`, holding `samples` (count, channels) instead."""
    return replace(
        like, length=len(samples), channels=samples.shape[1], read=lambda start, count: samples[start : start + count]
    )
