"""Writes HDF5 so that a full disk is an error. HDF5 itself crashes when it cannot write a compressed chunk out."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


@contextmanager
def writing_hdf5(path: Path, mode: str) -> Iterator[tuple[Any, Callable[[], None]]]:
    """An `h5py.File` in `mode` "w" or "r+", and a function that raises if a write has failed.

    Call that between large writes, since those after a failure are held in memory.
    """
    import h5py

    with _Unfailing(path, "w+" if mode == "w" else mode) as stream:
        with h5py.File(stream, mode) as file:
            yield file, stream.check
        stream.check()


class _Unfailing(io.FileIO):
    """Once the disk refuses a write, it keeps this and the later ones in memory, so that HDF5 can close the file."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self._failure: OSError | None = None
        self._held: list[tuple[int, bytes]] = []

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, data: Any) -> int:
        place, view, done = self.tell(), memoryview(data).cast("B"), 0
        try:
            while done < len(view) and not self._failure:
                done += super().write(view[done:])
        except OSError as error:
            self._failure = error
        if self._failure:
            self._held.append((place, bytes(view)))
            self.seek(place + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        place, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        if not self._held:
            return count
        view[count:] = bytes(len(view) - count)
        for start, data in self._held:
            first, last = max(start, place), min(start + len(data), place + len(view))
            if first < last:
                view[first - place : last - place] = data[first - start : last - start]
        self.seek(place + len(view), os.SEEK_SET)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0
