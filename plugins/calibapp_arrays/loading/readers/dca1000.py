"""Raw captures from TI's DCA1000, shaped by the radar's .cfg."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from calibapp.plugin import Array, InputError, Option, Quantiser, Reader, Recording, Settings, Variables, check_size
from calibapp_arrays.loading.readers.mmwave_config import MOST_BYTES, RadarConfig, read_config

_LANES = 4


class Dca1000Reader(Reader):
    summary = "TI DCA1000 .bin, with the radar's .cfg beside it."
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
        return path.suffix.lower() == ".bin" and bool(self.parts(path))

    def parts(self, path: Path) -> tuple[Path, ...]:
        beside = [
            one
            for one in sorted(path.parent.glob("*.[cC][fF][gG]"))
            if one.is_file() and one.stat().st_size <= MOST_BYTES and b"profileCfg" in one.read_bytes()
        ]
        return tuple([one for one in beside if one.stem == path.stem] or beside)

    def read(self, path: Path, settings: Settings) -> Recording:
        found = (settings["radar_config"],) if settings["radar_config"] else self.parts(path)
        if len(found) != 1 or not found[0].is_file():
            raise InputError(path, "there is no one .cfg for it", "Name the radar's .cfg with --set radar_config=FILE.")
        config = read_config(found[0])
        four_lanes = settings["lanes"] == "4" or (config.is_interleaved and not settings["lanes"])
        slots = _LANES if four_lanes else len(config.receivers)
        chirps, size = config.loops * len(config.transmitters), path.stat().st_size
        frames, left = divmod(size, 4 * chirps * slots * config.samples)
        if not frames or (config.samples % 2 and not four_lanes):
            raise InputError(
                path, f"it holds no whole frame of the shape that {found[0].name} gives", "Give its own .cfg."
            )
        check_size(path, "its samples", 3 * size)
        words = np.fromfile(path, "<i2", (size - left) // 2)
        parts = _parts(words, config, four_lanes)
        cube = np.empty(parts[0].shape, np.complex64)
        cube.real, cube.imag = parts
        arrays = {
            "cube": (cube[:, np.array(config.receivers) - 1] if four_lanes else cube).reshape(
                frames, config.loops, -1, config.samples
            ),
            "transmitters": np.array(len(config.transmitters)),
            "tx_order": np.array(config.transmitters),
            "rx_order": np.array(config.receivers),
            **{name: np.array(getattr(config, name)) for name in ("frequency", "slope", "sample_rate", "range_bias")},
        }
        notes = (
            f"{path.name} ends within a frame, which was not used; check that {found[0].name} is its own.",
        ) * bool(left)
        return Variables(
            path=path, arrays=arrays, companions=found, notes=notes, rewrite=partial(_rewrite, path, config, four_lanes)
        )


def _parts(words: Array, config: RadarConfig, four_lanes: bool) -> tuple[Array, Array]:
    """Views of the real and imaginary parts, each (chirps, receivers, ...) with the samples along the rest."""
    if four_lanes:
        pair = words.reshape(-1, config.samples, 2, _LANES).transpose(2, 0, 3, 1)
    else:
        pair = words.reshape(-1, len(config.receivers), config.samples // 2, 2, 2).transpose(3, 0, 1, 2, 4)
    return (pair[1], pair[0]) if config.q_first else (pair[0], pair[1])


def _rewrite(
    path: Path, config: RadarConfig, four_lanes: bool, target: Path, changes: Mapping[str, Array]
) -> tuple[str, ...]:
    words, cube = np.fromfile(path, "<i2"), changes["cube"].reshape(-1, len(config.receivers), config.samples)
    slots = np.array(config.receivers) - 1 if four_lanes else np.arange(len(config.receivers))
    whole = words[: 2 * len(cube) * config.samples * (_LANES if four_lanes else len(slots))]
    with Quantiser(path) as quantiser:
        for stored, new in zip(_parts(whole, config, four_lanes), (cube.real, cube.imag), strict=True):
            for index, slot in enumerate(slots):
                stored[:, slot] = quantiser.cast(new[:, index], "<i2").reshape(stored[:, slot].shape)
    words.tofile(target)
    return ("It is read with the same .cfg as the capture.",)
