"""The `sweep_simulator` executable."""

import signal
import sys
import threading

from sweep_core.errors import InputError
from sweep_slam.ros.session import ros_session

_BAD_INPUT = 2


def main() -> None:
    """Be a robot in a simulated world until told to stop."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        with ros_session(sys.argv):
            from sweep_slam.ros.simulated_robot import SimulatedRobot

            node = SimulatedRobot()
            node.run(stop.is_set)
            node.destroy_node()
    except InputError as error:
        sys.stderr.write(f"error: sweep_simulator: {error}\n")
        sys.exit(_BAD_INPUT)
