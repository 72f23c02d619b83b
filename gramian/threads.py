"""Runs independent sparse factorizations and solves side by side. SuperLU itself uses one core."""

import contextlib
import os
import queue
import threading
import weakref
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_MOST_LANES = 8
_current = threading.local()


def in_parallel(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`map`, on as many threads as BLAS may use: whoever limits the one limits the other."""
    items = list(items)
    allowed = min((library["num_threads"] for library in _blas().info()), default=1)
    count = min(allowed, len(items), _MOST_LANES)
    if count < 2 or hasattr(_current, "lane"):
        return [function(item) for item in items]
    pending: queue.SimpleQueue[int] = queue.SimpleQueue()
    for index in range(len(items)):
        pending.put(index)
    results: dict[int, R] = {}

    def work() -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                index = pending.get_nowait()
                results[index] = function(items[index])

    with _blas().limit(limits=allowed // count):
        futures = [_lane(os.getpid(), number).submit(work) for number in range(count)]
        wait(futures)
    for future in futures:
        future.result()
    return [results[index] for index in range(len(items))]


def release_in_this_thread(owner: object, release: Callable[[], Any]) -> None:
    """If this is a thread of `in_parallel`, have it call `release` once `owner` is gone."""
    if hasattr(_current, "lane"):
        weakref.finalize(owner, _submit, _current.lane, release).atexit = False


def _submit(lane: ThreadPoolExecutor, release: Callable[[], Any]) -> None:
    # The garbage collector may call this while the lane's own lock is held, so another thread hands it over.
    def hand_over() -> None:
        with contextlib.suppress(RuntimeError):
            lane.submit(release)

    with contextlib.suppress(RuntimeError):
        threading.Thread(target=hand_over, daemon=True).start()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _lane(process: int, number: int) -> ThreadPoolExecutor:
    """A thread that lives as long as the process. A forked child gets its own."""
    lane: ThreadPoolExecutor = ThreadPoolExecutor(1, initializer=lambda: setattr(_current, "lane", lane))
    return lane
