"""Runs independent pieces of work in local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from itertools import islice
from typing import Any

from calibapp.core.errors import InputError
from calibapp.core.threads import single_threaded

_MOST_PROCESSES = 60  # Python on Windows can wait for no more
_PULSE = 0.1  # seconds


class WorkerDied(Exception):
    """A piece of work took its process down, even when run alone."""


def run_all(
    work: Callable[[Any], Any],
    pieces: Mapping[str, Any],
    jobs: int | None,
    scheduler: str | None,
    pulse: Callable[[], None] | None = None,
) -> Iterator[tuple[str, Any]]:
    """Yield each key with its result, or its exception, as they finish.

    Every piece runs on one BLAS thread, so cores are not oversubscribed and results do not depend on where it ran.
    With a `pulse`, which is called often and may raise to stop it all, no piece runs in this process.
    """
    guarded = partial(_guarded, work)
    if scheduler:
        return _on_cluster(guarded, pieces, scheduler)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = min(jobs or cores, len(pieces), _MOST_PROCESSES)
    return (
        _locally(guarded, dict(pieces), count, pulse)
        if count > 1 or pulse
        else ((key, guarded(piece)) for key, piece in pieces.items())
    )


def _guarded(work: Callable[[Any], Any], piece: Any) -> Any:
    try:
        with single_threaded():
            return work(piece)
    except InputError as error:
        return InputError(error.source, error.cause, error.cure)
    except Exception as error:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _locally(
    work: Callable[[Any], Any], waiting: dict[str, Any], count: int, pulse: Callable[[], None] | None
) -> Iterator[tuple[str, Any]]:
    while waiting:
        running: dict[Future[Any], tuple[str, Any]] = {}
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _end_with_parent) as pool:
            try:
                while waiting or running:
                    for key in list(islice(waiting, count + (count > 1) - len(running))):
                        running[pool.submit(work, waiting[key])] = (key, waiting[key])
                        del waiting[key]
                    if pulse:
                        pulse()
                    for future in wait(running, _PULSE, FIRST_COMPLETED).done:
                        outcome = future.result()
                        yield running.pop(future)[0], outcome
            except BrokenProcessPool:
                pass
            except BaseException:
                for child in multiprocessing.active_children():
                    child.terminate()
                raise
        # One of the pieces in hand killed its process. Run alone, each shows whether it was the one.
        for key, piece in running.values():
            if count == 1:
                yield key, WorkerDied("its process died, perhaps for lack of memory")
            else:
                yield from _locally(work, {key: piece}, 1, pulse)


def _end_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(work: Callable[[Any], Any], pieces: Mapping[str, Any], address: str) -> Iterator[tuple[str, Any]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError("--scheduler", "Dask is not installed", "Run: pip install 'calibapp[cluster]'") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except OSError, ValueError:
        raise InputError(
            f"--scheduler {address}", "no Dask scheduler answers there", "Start one with: dask scheduler"
        ) from None
    with client:
        # Each piece is wrapped, so that Dask does not take it apart in search of its own tasks.
        futures = {client.submit(partial(work, piece), pure=False): key for key, piece in pieces.items()}
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = WorkerDied(f"the cluster could not run it ({type(error).__name__})")
            yield futures.pop(future), outcome
