"""Slow work leaves a node's tracking thread. Offline it is done at once, so runs are repeatable."""

from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


def worker(name: str, live: bool) -> Executor:
    """Does its jobs in order: on a thread of that `name` if `live`, else as they are submitted."""
    return ThreadPoolExecutor(1, name) if live else _AtOnce()


class _AtOnce(Executor):
    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        done: Future[T] = Future()
        done.set_result(fn(*args, **kwargs))
        return done
