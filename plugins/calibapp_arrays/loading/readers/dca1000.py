"""Raw captures from TI's DCA1000, shaped by the radar's .cfg."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Option, Reader, Recording, Settings, Variables
from calibapp_arrays.loading.readers.dca1000_frames import PART, Frames
from calibapp_arrays.loading.readers.mmwave_config import MOST_BYTES, read_config

_MOST_AT_ONCE = 2**28  # bytes of frames; the rest of a longer capture is read as it is needed


@dataclass(frozen=True, kw_only=True, eq=False)
class Capture(Variables):
    """`frames` are all of them; the array "cube" may hold only the first."""

    frames: Frames


class Dca1000Reader(Reader):
    summary = "TI DCA1000 .bin, whole or cut into _Raw_0, _Raw_1 and so on, with the radar's .cfg beside it."
    extensions = (".bin",)
    priority = 1
    options = (
        Option("radar_config", "path", None, "The capture's .cfg, if several lie beside it", advanced=True),
        Option(
            "lanes",
            "text",
            None,
            "The capture's LVDS lanes, if not as the .cfg implies",
            choices=("2", "4"),
            advanced=True,
        ),
    )

    def recognises(self, path: Path, head: bytes) -> bool:
        return path.suffix.lower() == ".bin" and bool(_configs(path))

    def parts(self, path: Path) -> tuple[Path, ...]:
        numbered = _numbered_parts(path)
        later = [numbered[number] for number in sorted(numbered) if number] if numbered.get(0) == path else []
        return (*_configs(path), *later) if _configs(path) else ()

    def read(self, path: Path, settings: Settings) -> Recording:
        found = (settings["radar_config"],) if settings["radar_config"] else _configs(path)
        if len(found) != 1 or not found[0].is_file():
            raise InputError(path, "there is no one .cfg for it", "Name the radar's .cfg with --set radar_config=FILE.")
        config, files = read_config(found[0]), _stream(path)
        frames = Frames(files, config, settings["lanes"] == "4" or (config.is_interleaved and not settings["lanes"]))
        if not len(frames):
            cause = f"it holds no whole frame of the shape that {found[0].name} gives"
            raise InputError(path, cause, "Give its own .cfg.")
        first = frames.read(0, min(len(frames), max(_MOST_AT_ONCE // frames.frame_bytes, 1)))
        arrays = {
            "cube": first,
            "transmitters": np.array(len(config.transmitters)),
            "tx_order": np.array(config.transmitters),
            "rx_order": np.array(config.receivers),
            **{name: np.array(getattr(config, name)) for name in ("frequency", "slope", "sample_rate", "range_bias")},
        }
        notes = []
        if len(files) > 1:
            notes.append(
                f"{path.name} goes on in {len(files) - 1} more file(s), which were read with it as one capture."
            )
        if frames.is_offset_binary:
            notes.append(f"{path.name} is offset binary, with zero at 32768.")
        if frames.left_over:
            notes.append(
                f"{files[-1].name} ends within a frame, which was not used; check that {found[0].name} is its own."
            )
        rewrite = partial(_rewrite, frames)
        return Capture(
            path=path,
            arrays=arrays,
            companions=(*found, *files[1:]),
            notes=tuple(notes),
            rewrite=rewrite,
            frames=frames,
        )


def _configs(path: Path) -> tuple[Path, ...]:
    beside = [
        one
        for one in sorted(path.parent.glob("*.[cC][fF][gG]"))
        if one.is_file() and one.stat().st_size <= MOST_BYTES and b"profileCfg" in one.read_bytes()
    ]
    return tuple([one for one in beside if one.stem in (path.stem, PART.sub("", path.stem))] or beside)


def _numbered_parts(path: Path) -> dict[int, Path]:
    """All the files of the capture that `path` is a part of; none if its name is not a part's."""
    if not PART.search(path.stem):
        return {}
    alike = re.compile(re.escape(PART.sub("", path.stem)) + PART.pattern, re.IGNORECASE)
    beside = (one for one in path.parent.iterdir() if one.suffix == path.suffix and one.is_file())
    return {int(match[2]): one for one in beside if (match := alike.match(one.stem))}


def _stream(path: Path) -> list[Path]:
    """The card cuts a capture in the middle of a chirp, so a part means nothing without all before it."""
    if not (numbered := _numbered_parts(path)):
        return [path]
    if missing := [number for number in range(min(max(numbered), len(numbered) + 1)) if number not in numbered]:
        raise InputError(path, f"part _Raw_{missing[0]} of this capture is not beside it", "Copy all of its parts.")
    if numbered[0] != path:
        raise InputError(path, "it is a later part of a capture", f"Give {numbered[0].name}, which brings the others.")
    return [numbered[number] for number in sorted(numbered)]


def _rewrite(frames: Frames, target: Path, changes: Mapping[str, Array]) -> tuple[str, ...]:
    if len(changes["cube"]) != len(frames):
        raise InputError(frames.files[0], "it is too long to be corrected at once", "Use --model fmcw.")
    return frames.rewrite(target, lambda number, _: changes["cube"][number])
