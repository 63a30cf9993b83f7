"""What `explore.launch.py` takes and starts. Like `launch_plan`, it imports nothing heavy."""

import os
from dataclasses import replace
from typing import Any

from sweep_slam.ros.launch.plan import (
    PACKAGE,
    TURTLEBOT3_ARGUMENTS,
    Argument,
    Plan,
    RosNode,
    Values,
    is_true,
    plan_turtlebot3,
)

EXPLORE_ARGUMENTS = {
    "sim": Argument("false", "Start a simulated robot, so that no real one is needed."),
    "world": Argument("floor_plan", "For sim: a scenario, or a map_server map's YAML file."),
    "start": Argument("", "For sim: X,Y,YAW of the robot in that world."),
    "seed": Argument("0", "For sim: the seed of the noise and of the floor plan."),
    "cmd_vel_topic": Argument("", "Where the robot takes its velocity; by default cmd_vel."),
    **{name: a for name, a in TURTLEBOT3_ARGUMENTS.items() if name not in ("backend", "localize")},
}


def plan_explore(values: Values) -> Plan:
    """The explorer, driving from the start, and with `sim` a robot for it to drive."""
    simulated = is_true("sim", values)
    plan = plan_turtlebot3({**values, "backend": "voronoi", "localize": ""}, simulated)
    # A simulated run must not move a real robot that happens to be on the network.
    topic = "simulator/cmd_vel" if simulated else values["cmd_vel_topic"]
    driving: dict[str, Any] = {"node.explore.enabled": True}
    driving |= {"node.explore.command_topic": topic} if topic else {}
    mapper = replace(plan.mapper, parameters=driving | plan.mapper.parameters)
    if not simulated:
        return replace(plan, mapper=mapper)
    world = {name: values[name] for name in ("start", "seed") if values[name]}
    world |= {"world": os.path.expanduser(values["world"]), "robot": mapper.parameters["robot"]}
    robot = RosNode(
        PACKAGE, "sweep_simulator", values["namespace"], world, (), (("cmd_vel", topic),)
    )
    return Plan(mapper, (*plan.beside, robot))
