"""Starts and ends ROS in a process."""

import ctypes
import faulthandler
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from sweep_core.errors import InputError
from sweep_slam.ros.launch.plan import LAUNCHER

BAD_INPUT = 2
_TIME_TO_END = 5  # seconds
_CLOCK_MONOTONIC, _SIGEV_THREAD = 1, 2
_C_LIBRARY: str | None = None  # the one that Python is linked with
_STDERR = 2


class StopRequest:
    """Ctrl-C, `kill`, a terminal that closes, or the death of the launch that started us.

    Under `ros2 launch` signals come twice, and must not cut saving short.
    """

    def __init__(self, interrupts: bool) -> None:
        self.interrupts = interrupts
        """While true, the first signal also raises `KeyboardInterrupt`."""
        self._signalled = False
        self._signals = [signal.SIGINT, signal.SIGTERM]
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as under nohup
            self._signals.append(signal.SIGHUP)
        for number in self._signals:
            signal.signal(number, self._handle)
        sys.unraisablehook = _unless_interrupt

    def __call__(self) -> bool:
        """Whether it is time to stop."""
        return self._signalled or is_orphaned()

    def ignore_signals(self) -> None:
        """For the last moments of the process, in which Python has no handlers."""
        for number in self._signals:
            signal.signal(number, signal.SIG_IGN)

    def _handle(self, *_: Any) -> None:
        first, self._signalled = not self._signalled, True
        if first and self.interrupts:
            raise KeyboardInterrupt


def _unless_interrupt(unraisable: Any) -> None:
    """An interrupt in one of the compiler's callbacks cannot be raised. It still stops the node."""
    if unraisable.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(unraisable)


def is_orphaned() -> bool:
    """Whether the launch that started this process has died without stopping it."""
    try:
        if LAUNCHER in os.environ:
            os.kill(int(os.environ[LAUNCHER]), 0)
    except ProcessLookupError:
        return True
    except PermissionError:
        pass
    return False


@contextmanager
def ros_session(arguments: list[str]) -> Iterator[ExitStack]:
    """ROS, with signals left to the caller, so that it can still publish while it stops.

    Give the stack each node's `destroy_node`. The middleware can hang in those, so the process
    exits if they take more than a few seconds.
    """
    try:
        import rclpy
        import tf2_msgs.msg  # noqa: F401
        from rclpy.signals import SignalHandlerOptions
    except ImportError as error:
        raise InputError(
            f"This needs ROS 2 ({error}). Source it first, as in: source /opt/ros/jazzy/setup.bash"
        ) from error
    try:
        rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(
            f"ROS cannot start. Check the arguments and their files: {error}"
        ) from error
    teardown, status = ExitStack(), 1
    teardown.callback(rclpy.try_shutdown)
    try:
        yield teardown
        status = 0
    except InputError:
        status = BAD_INPUT
        raise
    finally:
        with exit_after(_TIME_TO_END, status):
            teardown.close()


class _TimerEvent(ctypes.Structure):
    """Linux's `struct sigevent`."""

    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("function", ctypes.c_void_p),
        ("rest", ctypes.c_byte * 64),
    )


@contextmanager
def exit_after(seconds: int, status: int) -> Iterator[None]:
    """End the process with `status` if the block takes longer.

    rclpy holds the GIL while it hangs, so no Python could keep this time. The C library does.
    Where it cannot, `faulthandler` does, which prints where the block hung and exits with 1.
    """
    try:
        cancel = _start_exit_timer(seconds, status)
    except (AttributeError, OSError):
        faulthandler.dump_traceback_later(seconds, exit=True, file=_STDERR)
        cancel = faulthandler.cancel_dump_traceback_later
    try:
        yield
    finally:
        cancel()


def _start_exit_timer(seconds: int, status: int) -> Callable[[], object]:
    """Have a POSIX timer call `_exit(status)`. Returns what cancels it."""
    if sys.platform != "linux":
        raise OSError("struct sigevent is known only for Linux")
    libc, timer = ctypes.CDLL(_C_LIBRARY), ctypes.c_void_p()
    event = _TimerEvent(status, 0, _SIGEV_THREAD, ctypes.cast(libc["_exit"], ctypes.c_void_p))
    if libc.timer_create(_CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)):
        raise OSError("timer_create failed")
    if libc.timer_settime(timer, 0, (ctypes.c_long * 4)(0, 0, seconds, 0), None):
        raise OSError("timer_settime failed")
    return partial(libc.timer_delete, timer)
