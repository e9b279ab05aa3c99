"""WAV (plain, extensible, RF64, W64), FLAC and AIFF, read in blocks."""

import struct
from dataclasses import replace
from functools import partial
from pathlib import Path

from calibapp.plugin import Array, InputError, Reader, Recording, Settings, Waveforms, read_dropouts
from calibapp_arrays.loading.readers.audio_rewrite import is_lossy, open_sound, rewrite_sound

_W64_RIFF = bytes.fromhex("726966662e91cf11a5d628db04c10000")
_SAME_FORMAT = ((".aif", ".aiff", ".aifc"), (".wav", ".bwf"), (".au", ".snd"))
_MAGIC = (b"fLaC", b"caff", b".snd", b"OggS", b"NIST_1A", b"Creative Voice File", _W64_RIFF)


class AudioReader(Reader):
    summary = "WAV, FLAC, AIFF, CAF and whatever else libsndfile reads; several one-channel files are one sensor each."
    extensions = (
        *(".wav", ".flac", ".w64", ".rf64", ".aif", ".aiff", ".aifc", ".bwf", ".amb", ".caf", ".au", ".snd"),
        *(".sph", ".nist", ".ircam", ".sf", ".voc", ".paf", ".pvf", ".avr", ".htk", ".sds", ".svx", ".8svx", ".iff"),
        *(".sd2", ".mpc", ".wve", ".xi", ".ogg", ".oga", ".opus", ".mp3"),
    )

    def recognises(self, path: Path, head: bytes) -> bool:
        riff = head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"
        return riff or (head[:4] == b"FORM" and head[8:11] == b"AIF") or head.startswith(_MAGIC)

    def read(self, path: Path, settings: Settings) -> Recording:
        import soundfile

        _check_whole(path)
        try:
            with open_sound(path) as file:
                rate, length, channels, subtype = file.samplerate, file.frames, file.channels, file.subtype
        except soundfile.LibsndfileError as error:
            raise InputError(
                path,
                f"it is not a readable sound file ({error.error_string.rstrip('.')})",
                "Copy or save it again as WAV.",
            ) from None

        def read(start: int, count: int) -> Array:
            with open_sound(path) as file:
                file.seek(start)
                return file.read(
                    count, dtype="float64" if subtype in ("PCM_32", "ALAC_32", "DOUBLE") else "float32", always_2d=True
                )

        if length > 2**40:
            raise InputError(path, "it does not state its length", "Save it again with a complete header.")
        full_scale = None if subtype in ("FLOAT", "DOUBLE") else 1.0
        lossy = f"{path.name} is compressed with loss ({subtype}), which can change levels and phases."
        sound = Waveforms(
            path=path,
            notes=((lossy,) if is_lossy(subtype) else ()),
            sample_rate=float(rate),
            length=length,
            channels=channels,
            read=read,
            full_scale=full_scale,
            dropouts=read_dropouts(path),
            suffixes=next((same for same in _SAME_FORMAT if path.suffix.lower() in same), ()),
        )
        return replace(sound, rewrite=partial(rewrite_sound, sound))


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
