"""Notices when a run has to compile, and has the other cores do what it will need later."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from numba.core import event

from sweep_slam.compiling import jobs


class Stopwatch(event.Listener):
    """The CPU time that this thread spends on compiling kernels, and on loading them."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._thread, self._depth, self._began = threading.get_ident(), 0, 0.0

    def on_start(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            self._began = self._began if self._depth else time.thread_time()
            self._depth += 1

    def on_end(self, _: event.Event) -> None:
        if threading.get_ident() == self._thread:
            self._depth -= 1
            self.seconds += 0.0 if self._depth else time.thread_time() - self._began


class _FirstMiss(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, _: event.Event) -> None:
        while self._actions:
            self._actions.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def first_run(
    later: Sequence[str], announce: Callable[[], object] = lambda: None
) -> Iterator[Stopwatch]:
    """If a kernel is not in the cache, `announce` that, and start on the jobs that come `later`."""

    def share_out() -> None:
        announce()
        spare = min((os.cpu_count() or 1) - 1, len(later))
        with suppress(OSError):  # then this process compiles it all
            for first in range(spare):
                helper = stack.enter_context(jobs.start(later[first::spare]))
                stack.callback(helper.kill)  # cache files are written atomically

    with ExitStack() as stack:
        stack.enter_context(event.install_listener("numba:compile", _FirstMiss(share_out)))
        yield stack.enter_context(event.install_listener("numba:compiler_lock", Stopwatch()))
