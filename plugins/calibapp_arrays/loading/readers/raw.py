"""Headerless interleaved samples, real or I/Q."""

from dataclasses import replace
from pathlib import Path

from calibapp.plugin import ChoiceNeeded, Option, Reader, Recording, Settings
from calibapp_arrays.loading.readers.interleaved import FORMATS, Interleaved

_HEADERLESS = (".raw", ".pcm", ".iq", ".bin")
_BY_EXTENSION = {".cf32": "cf32_le", ".cfile": "cf32_le", ".cs16": "ci16_le", ".cs8": "ci8", ".cu8": "cu8"}


class RawReader(Reader):
    summary = "Raw interleaved PCM or I/Q; you give the format, the channel count and the rate."
    extensions = (*_HEADERLESS, *_BY_EXTENSION)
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
        stream = Interleaved(path, layout, settings["raw_channels"], ((0, path.stat().st_size),))
        return replace(stream.waveforms(), suffixes=_HEADERLESS)
