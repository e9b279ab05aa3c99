"""WAV (plain, extensible, RF64, W64), FLAC and AIFF, read in blocks."""

import os
import struct
from pathlib import Path

from calibapp.plugin import Array, InputError, Reader, Recording, Settings, Waveforms

_W64_RIFF = bytes.fromhex("726966662e91cf11a5d628db04c10000")


class AudioReader(Reader):
    summary = "WAV, RF64, W64, FLAC and AIFF; several one-channel files are one sensor each."
    extensions = (".wav", ".flac", ".w64", ".rf64", ".aif", ".aiff")

    def recognises(self, path: Path, head: bytes) -> bool:
        riff = head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"
        return riff or head.startswith((b"fLaC", _W64_RIFF))

    def read(self, path: Path, settings: Settings) -> Recording:
        import soundfile

        def opened() -> soundfile.SoundFile:
            # soundfile takes any file named .raw to have no header, so that name is hidden from it.
            hidden = path.suffix.lower() == ".raw"
            return soundfile.SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)) if hidden else path)

        _check_whole(path)
        try:
            with opened() as file:
                rate, length, channels, subtype = file.samplerate, file.frames, file.channels, file.subtype
        except soundfile.LibsndfileError as error:
            raise InputError(
                path,
                f"it is not a readable sound file ({error.error_string.rstrip('.')})",
                "Copy or save it again as WAV.",
            ) from None

        def read(start: int, count: int) -> Array:
            with opened() as file:
                file.seek(start)
                return file.read(count, dtype="float32", always_2d=True)

        if length > 2**40:
            raise InputError(path, "it does not state its length", "Save it again with a complete header.")
        full_scale = None if subtype in ("FLOAT", "DOUBLE") else 1.0
        return Waveforms(
            path=path,
            sample_rate=float(rate),
            length=length,
            channels=channels,
            read=read,
            full_scale=full_scale,
        )


def _check_whole(path: Path) -> None:
    """libsndfile reads a file that was cut short without a word, so its declared size is checked here."""
    with path.open("rb") as stream:
        head = stream.read(32).ljust(32, b"\0")
    if head[:4] in (b"RIFF", b"RIFX", b"FORM"):
        declared = struct.unpack_from("<I" if head[:4] == b"RIFF" else ">I", head, 4)[0]
        # Recorders that stream write a huge placeholder, as they cannot know the length.
        declared = 0 if declared >= 0x7FFF0000 and (declared >> 12) & 0xFFFF in (0xFFFF, 0xFFF0, 0) else declared
    elif head[:4] == b"RF64":
        declared = struct.unpack_from("<Q", head, 20)[0]
    else:
        declared = struct.unpack_from("<Q", head, 16)[0] - 8 if head[:16] == _W64_RIFF else 0
    if (size := path.stat().st_size) < declared:
        raise InputError(path, f"it is truncated: {size} of {declared + 8} bytes are there", "Copy or record it again.")
