"""The parameters under `node.explore.`, and those of the simulator node."""

from typing import Literal

from sweep_core.parameters import Parameters, parameter


class ExploreParameters(Parameters):
    """Whether and how the `voronoi_explorer` node drives."""

    enabled: bool = parameter(False, "Start to explore at once, as if `explore` had been called.")
    command_topic: str = parameter("cmd_vel", "Where the robot takes its velocity.")
    goal_topic: str = parameter("goal_pose", "Where it takes goals. Nav2 takes its own there too.")
    command_type: Literal["auto", "twist", "stamped"] = parameter(
        "auto", "`Twist`, `TwistStamped`, or whichever the robot subscribes to."
    )


class SimulatorParameters(Parameters):
    """What the `sweep_simulator` node simulates."""

    world: str = parameter("floor_plan", "A scenario, or a map_server map's YAML file.")
    robot: str = parameter("waffle_pi", "The robot's profile.")
    start: tuple[float, ...] = parameter((), "x, y, yaw in that world; else a free spot.", "m, rad")
    seed: int = parameter(0, "Seed of the noise and the floor plan.", at_least=0, at_most=2**32 - 1)
    stamped: bool = parameter(True, "Take `TwistStamped` on `cmd_vel`, rather than `Twist`.")
