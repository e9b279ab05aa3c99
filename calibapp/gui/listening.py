"""Follows a take as it grows on disk. This runs on a worker thread and uses no Qt."""

from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibapp.capture.noise import PERIOD
from calibapp.capture.recorder import CLIPPED, dead_channels
from calibapp.core.arrays import TINY, Array
from calibapp.core.contracts import Model
from calibapp.core.guiding import Coverage, Guide
from calibapp.core.options import resolve
from calibapp.inputs import read_geometry
from calibapp.pipeline import Job
from calibapp.registry import MODELS

_BLOCK = 0.25  # seconds
_MOST_BEHIND = 2.0  # seconds; a guide that cannot keep up skips ahead
_BLOCKS_HELD = round(PERIOD / _BLOCK) + 1  # so many hold a burst; in a pause any channel may seem dead


@dataclass(frozen=True, eq=False)
class Heard:
    """The latest levels, each channel's flag or "", and the coverage if there is a guide."""

    levels_db: Array
    flags: list[str]
    coverage: Coverage | None


def guide_for(job: Job, rate: float, channels: int) -> Guide | None:
    """From the first model that has one. It needs a geometry."""
    if not job.geometry:
        return None
    geometry = read_geometry(job.geometry, job.options)
    models = [
        model for model in MODELS.all() if job.model in (None, model.name) and type(model).guide is not Model.guide
    ]
    return models[0].guide(geometry, resolve(models[0].options, job.options), rate, channels) if models else None


class Listener:
    def __init__(self, path: Path, channels: int, rate: int, guide: Guide | None) -> None:
        self._path, self._rate, self._guide = path, rate, guide
        self._position, self._has_clipped = 0, np.zeros(channels, bool)
        self._levels: deque[Array] = deque(maxlen=_BLOCKS_HELD)

    def catch_up(self) -> Heard | None:
        """What the new blocks show, if there are any."""
        import soundfile

        heard, block = None, int(_BLOCK * self._rate)
        with soundfile.SoundFile(self._path) as file:
            self._position = file.seek(max(self._position, file.frames - int(_MOST_BEHIND * self._rate)))
            while self._position + block <= file.frames:
                samples, self._position = file.read(block, "float32", always_2d=True), self._position + block
                self._has_clipped |= np.abs(samples).max(axis=0) >= CLIPPED
                levels = 10 * np.log10(samples.var(axis=0) + TINY)
                self._levels.append(levels)
                is_dead = dead_channels(np.max(self._levels, axis=0)) & (len(self._levels) == _BLOCKS_HELD)
                flags = np.where(self._has_clipped, "clipped", np.where(is_dead, "dead", ""))
                heard = Heard(levels, flags.tolist(), self._guide.hear(samples) if self._guide else None)
        return heard
