"""Headerless interleaved samples, real or I/Q."""

from pathlib import Path

import numpy as np

from calibapp.plugin import Array, ChoiceNeeded, InputError, Option, Reader, Recording, Settings, Waveforms

# SigMF's names: real or complex, then float, signed or unsigned, then bits and byte order.
_WIDE = ("i16", "i24", "i32", "u16", "u32", "f32", "f64")
FORMATS = tuple(
    f"{kind}{number}"
    for kind in "rc"
    for number in ("i8", "u8", *(f"{wide}_{order}" for wide in _WIDE for order in ("le", "be")))
)
_BY_EXTENSION = {".cf32": "cf32_le", ".cfile": "cf32_le", ".cs16": "ci16_le", ".cs8": "ci8", ".cu8": "cu8"}


class RawReader(Reader):
    summary = "Raw interleaved PCM or I/Q; you give the format, the channel count and the rate."
    extensions = (".raw", ".pcm", ".iq", ".bin", *_BY_EXTENSION)
    options = (
        Option(
            "raw_format",
            "text",
            None,
            "A raw file's samples: r real or c complex, then type, bits and byte order",
            choices=FORMATS,
        ),
        Option("raw_channels", "int", None, "How many channels a raw file interleaves", minimum=1, maximum=4096),
    )

    def read(self, path: Path, settings: Settings) -> Recording:
        layout = settings["raw_format"] or _BY_EXTENSION.get(path.suffix.lower())
        if layout is None:
            usual = ("ri16_le", "ri24_le", "ri32_le", "rf32_le", "ci16_le", "cf32_le", "cu8")
            raise ChoiceNeeded(
                path,
                "a raw file does not state its sample format",
                "raw_format",
                (*usual, *(name for name in FORMATS if name not in usual)),
            )
        if settings["raw_channels"] is None:
            raise ChoiceNeeded(path, "a raw file does not state how many channels it has", "raw_channels")
        return interleaved(path, layout, settings["raw_channels"], 0, path.stat().st_size)


def interleaved(path: Path, layout: str, channels: int, offset: int, size: int) -> Waveforms:
    """The samples in `size` bytes from `offset`. Whole numbers are scaled to 1, unless they are I/Q."""
    number, _, order = layout[1:].partition("_")
    is_complex, kind, width = layout[0] == "c", number[0], int(number[1:]) // 8
    row = width * channels * (1 + is_complex)
    if size % row:
        raise InputError(
            path,
            f"its {size} bytes are not whole samples of {channels} channels of {layout}",
            "Check those, or copy it again.",
        )
    half = 2.0 ** (8 * width - 1)

    def read(start: int, count: int) -> Array:
        data = np.fromfile(path, np.uint8, min(count * row, size - start * row), offset=offset + start * row)
        if width == 3:
            triples = data.reshape(-1, 3)[:, :: -1 if order == "be" else 1]
            values = np.pad(triples, ((0, 0), (1, 0))).view("<i4")[:, 0] >> 8
        else:
            values = data.view(f"{'>' if order == 'be' else '<'}{kind}{width}")
        # Unsigned 16-bit I/Q is left as stored: it is often signed data in the wrong type, which the model detects.
        with np.errstate(invalid="ignore"):
            values = values.astype(float) - (
                half - 0.5 * is_complex if kind == "u" and not (is_complex and width == 2) else 0
            )
        if is_complex:
            return values.view(complex).reshape(-1, channels)
        return values.reshape(-1, channels) / (1 if kind == "f" else half)

    return Waveforms(
        path=path,
        sample_rate=None,
        length=size // row,
        channels=channels,
        read=read,
        full_scale=None if kind == "f" else 1.0,
    )
