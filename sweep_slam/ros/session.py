"""Starts and ends ROS in a process."""

from collections.abc import Iterator
from contextlib import contextmanager

from sweep_core.errors import InputError


@contextmanager
def ros_session(arguments: list[str]) -> Iterator[None]:
    """ROS, with signals left to the caller, so that it can still publish while it stops."""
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
    try:
        yield
    finally:
        rclpy.try_shutdown()
