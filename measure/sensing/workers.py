"""The threads on which a sweep's detectors run, and the settings of the process that keep them fast."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from measure.sensing.analysis import HELPER_THREADS

_MAX_UNTHREADED_RATE_HZ = 4e6
"""A recording up to this rate is read in less time than handing its frames to another thread would cost."""


@contextmanager
def detector_threads(live: bool, rate_hz: float) -> Iterator[tuple[Executor, Executor]]:
    """Yield the worker that analyses hops in their order, and the helpers that share its long frames."""
    _keep_freed_memory()
    needs_thread = live or rate_hz > _MAX_UNTHREADED_RATE_HZ
    worker = ThreadPoolExecutor(1, "sensing") if needs_thread else _InlineExecutor()
    with _one_blas_thread(), ThreadPoolExecutor(HELPER_THREADS, "helper") as helpers, worker:
        yield worker, helpers


def _keep_freed_memory() -> None:
    """Stop glibc from releasing large blocks, which costs a third of a hop's time in page faults.

    Once it has seen a block freed, it keeps those up to that size. This one is never touched.
    """
    np.empty(8 << 20, np.uint8)


def _one_blas_thread() -> AbstractContextManager[object]:
    """Keep matrix products on one thread. Ours are small, and idle BLAS threads would spin on other cores.

    Of several sweeps at once, only the first sets the limit and lifts it.
    """
    libraries = _blas_libraries()
    is_threaded = any((each["num_threads"] or 1) > 1 for each in libraries.info())
    return libraries.limit(limits=1) if is_threaded else nullcontext()


@cache
def _blas_libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _InlineExecutor(Executor):
    """Runs each job at once, on the calling thread."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        done: Future[Any] = Future()
        done.set_result(fn(*args, **kwargs))
        return done
