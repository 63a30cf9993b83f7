"""The `sweep_simulator` executable."""

import sys

from sweep_core.errors import InputError
from sweep_slam.ros.session import BAD_INPUT, StopRequest, ros_session


def main() -> None:
    """Be a robot in a simulated world until told to stop."""
    stop = StopRequest(interrupts=False)
    try:
        with ros_session(sys.argv) as teardown:
            from sweep_slam.ros.explorer.simulated_robot import SimulatedRobot

            node = SimulatedRobot()
            teardown.callback(node.destroy_node)
            node.run(stop)
    except InputError as error:
        sys.stderr.write(f"error: sweep_simulator: {error}\n")
        sys.exit(BAD_INPUT)
    finally:
        stop.ignore_signals()
