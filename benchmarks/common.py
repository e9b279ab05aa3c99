"""Timing, parallel runs and printing."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from calibapp.sweeps.parallel import run_all


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def in_parallel(work: Callable[[Any], Any], pieces: Iterable[Any]) -> list[Any]:
    """The results in order. A failure is raised, so that no figure leaves it out."""
    keyed = {str(index): piece for index, piece in enumerate(pieces)}
    done = dict(run_all(work, keyed, None, None))
    for key, outcome in done.items():
        if isinstance(outcome, Exception):
            raise RuntimeError(f"{keyed[key]}: {outcome}")
    return [done[key] for key in keyed]


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        yield Path(name)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in chain([header, ["---"] * len(header)], rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def alone(work: Callable[[], Any]) -> tuple[float, float, Any]:
    """The seconds, peak memory in GB and result of `work` in a fresh process. Linux only."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, work).result()


def _measured(work: Callable[[], Any]) -> tuple[float, float, Any]:
    seconds, result = timed(work)
    # Unlike getrusage, this is not inherited from the parent process.
    status = Path("/proc/self/status").read_text(encoding="ascii")
    return seconds, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9, result
