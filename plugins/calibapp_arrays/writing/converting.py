"""Writes corrected waveforms in another format than they came in, with all of their channels."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from calibapp.plugin import (
    ARRAY_EXTENSIONS,
    Array,
    ChannelChanges,
    InputError,
    Quantiser,
    Waveforms,
    check_size,
    write_variables,
)
from calibapp_arrays.loading.readers.audio_rewrite import for_writing, new_sound
from calibapp_arrays.loading.readers.interleaved import Encoding
from calibapp_arrays.loading.takes import require_rate, split

_SOUND_FORMATS = {".wav": "WAV", ".w64": "W64", ".rf64": "RF64", ".caf": "CAF", ".flac": "FLAC"}
OUTPUT_EXTENSIONS = (*_SOUND_FORMATS, ".raw", *ARRAY_EXTENSIONS)
_LARGEST_WAV = 2**32 - 2**16


def write_converted(take: Waveforms, changes: ChannelChanges, as_floats: bool, target: Path) -> tuple[str, ...]:
    """Floats wherever the format allows, so that nothing can clip. Returns a note on what is lost."""
    suffix, is_complex = target.suffix.lower(), np.iscomplexobj(take.read(0, 1))
    allowed = (".raw", *ARRAY_EXTENSIONS) if is_complex else OUTPUT_EXTENSIONS
    allowed = tuple(extension for extension in allowed if not (as_floats and extension == ".flac"))
    if suffix not in allowed:
        cause = f"it cannot be written with {'complex' if is_complex else 'float'} samples"
        raise InputError(target, cause, f"End the name in {', '.join(allowed)}.")
    blocks, size = _all_channels(take, changes), 4 * (1 + is_complex) * take.length * take.channels
    if suffix in ARRAY_EXTENSIONS:
        check_size(take.path, "the corrected samples", size)
        held = _write_arrays(
            take, np.vstack([block.astype(np.complex64 if is_complex else np.float32) for block in blocks]), target
        )
    elif suffix == ".raw":
        encoding = Encoding("cf32_le" if is_complex else "rf32_le" if as_floats or not take.full_scale else "ri32_le")
        with target.open("wb") as stream, Quantiser(take.path) as quantiser:
            stream.writelines(encoding.encode(block, quantiser).tobytes() for block in blocks)
        held = f"{encoding.name} samples with no header"
    else:
        container = "RF64" if size > _LARGEST_WAV and suffix == ".wav" else _SOUND_FORMATS[suffix]
        subtype = "PCM_24" if suffix == ".flac" else "FLOAT"
        with (
            new_sound(target, require_rate(take), take.channels, subtype, container) as file,
            Quantiser(take.path) as quantiser,
        ):
            for block in blocks:
                file.write(for_writing(block, subtype, quantiser))
        held = f"{subtype} samples and their rate"
    return (
        f"{target.name} holds {take.channels} channel(s) as {held}. "
        f"The sample type of {take.path.name} and any names, units, start times or other metadata in it are lost.",
    )


def _all_channels(take: Waveforms, changes: ChannelChanges) -> Iterator[Array]:
    for part in split(take):
        start = 0
        for block in changes.blocks(part):
            rows = part.read(start, len(block))
            rows = rows.astype(np.result_type(rows, float))
            rows[:, changes.channels] = block
            start += len(block)
            yield rows


def _write_arrays(take: Waveforms, samples: Array, target: Path) -> str:
    arrays = {"snapshots": samples.T} if np.iscomplexobj(samples) else {"samples": samples}
    described = {"sample_rate": take.sample_rate, "frequency": take.carrier}
    arrays |= {name: np.array(value) for name, value in described.items() if value and target.suffix.lower() != ".npy"}
    write_variables(target, arrays)
    return f"floats, in {', '.join(arrays)}"
