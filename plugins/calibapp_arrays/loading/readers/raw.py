"""Interleaved samples, real or I/Q, in a file that does not describe them."""

from dataclasses import replace
from pathlib import Path

from calibapp.plugin import ChannelChanges, ChoiceNeeded, Option, Reader, Recording, Settings
from calibapp_arrays.loading.readers.interleaved import FORMATS, Interleaved
from calibapp_arrays.loading.readers.raw_header import sample_bytes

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
        Option(
            "raw_header",
            "int",
            None,
            "How many bytes come before a raw file's samples; found if the file shows it",
            minimum=0,
        ),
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
        offset, size, notes = sample_bytes(path, layout, settings["raw_channels"], settings["raw_header"])
        stream = Interleaved(path, layout, settings["raw_channels"], ((offset, size),))

        def rewrite(target: Path, changes: ChannelChanges) -> tuple[str, ...]:
            return notes + stream.rewrite(target, changes)

        return replace(stream.waveforms(), notes=notes, rewrite=rewrite, suffixes=_HEADERLESS)
