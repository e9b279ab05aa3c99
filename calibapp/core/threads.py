"""Keeps BLAS from spreading small matrices over threads, where it is slower and results can vary."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy brings its own BLAS, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

_THREADS_PAY_FROM = 400


@cache
def _controller() -> Any:
    return ThreadpoolController()


def single_threaded() -> AbstractContextManager[Any]:
    """A context in which BLAS keeps to one thread."""
    return _controller().limit(limits=1, user_api="blas")


def blas_threads_for(size: int) -> AbstractContextManager[Any]:
    """A context for work on matrices with `size` rows."""
    return nullcontext() if size >= _THREADS_PAY_FROM else single_threaded()
