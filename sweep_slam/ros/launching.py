"""Turns a `Plan` into the actions of `ros2 launch`."""

from collections.abc import Callable
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessIO
from launch.launch_description_sources import AnyLaunchDescriptionSource
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

from launch import LaunchDescription
from sweep_slam.ros.launch_plan import READY, Argument, Command, Include, Plan, RosNode, Values

_TIME_TO_SAVE = "120"  # seconds after Ctrl-C; launch would otherwise kill a node after ten


def describe(arguments: dict[str, Argument], planner: Callable[[Values], Plan]) -> Any:
    """A launch description that declares `arguments` and starts what `planner` makes of them."""

    def start(context: Any) -> list[Any]:
        return _actions(planner({name: context.launch_configurations[name] for name in arguments}))

    declarations = [
        DeclareLaunchArgument(
            name, default_value=argument.default, description=argument.description
        )
        for name, argument in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _actions(plan: Plan) -> list[Any]:
    mapper = _node(plan.mapper, sigterm_timeout=_TIME_TO_SAVE, on_exit=_stop_all)
    beside = [_node(part) if isinstance(part, RosNode) else _include(part) for part in plan.beside]
    later = [_once_ready(mapper, plan.player)] if plan.player else []
    return [*later, mapper, *beside]


def _stop_all(_: Any, context: Any) -> Any:
    return None if context.is_shutdown else Shutdown(reason="the mapping node has ended")


def _node(node: RosNode, **options: Any) -> Any:
    # Left to itself, launch would read each text as YAML. The node knows the types.
    parameters = {
        key: ParameterValue(value, value_type=type(value)) for key, value in node.parameters.items()
    }
    return Node(
        package=node.package,
        executable=node.executable,
        namespace=node.namespace or None,
        parameters=[parameters] if parameters else None,
        arguments=list(node.arguments),
        remappings=list(node.remappings),
        output="screen",
        **options,
    )


def _include(include: Include) -> Any:
    path: Any = include.file
    if include.package:
        path = PathJoinSubstitution([FindPackageShare(include.package), "launch", include.file])
    pushed = [PushRosNamespace(include.namespace)] if include.namespace else []
    # The driver's file may have arguments named as ours are, and must not see our values.
    included = IncludeLaunchDescription(AnyLaunchDescriptionSource(path))
    return GroupAction([*pushed, included], forwarding=False)


def _once_ready(mapper: Any, command: Command) -> Any:
    program, *words = command.words
    found = ExecutableInPackage(program, command.package) if command.package else program
    waiting = [ExecuteProcess(cmd=[found, *words], name="player", output="screen")]

    def on_output(event: Any) -> Any:
        return waiting.pop() if waiting and READY.encode() in event.text else None

    return RegisterEventHandler(
        OnProcessIO(target_action=mapper, on_stdout=on_output, on_stderr=on_output)
    )
