"""Turns a `Plan` into the actions of `ros2 launch`. All is looked up before anything starts."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import (
    ExecuteProcess,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessIO
from launch.launch_description_sources import (
    AnyLaunchDescriptionSource,
    PythonLaunchDescriptionSource,
)
from launch.substitutions import SubstitutionFailure
from launch_ros.actions import Node, PushRosNamespace
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription
from sweep_core.errors import InputError
from sweep_slam.ros.launch.plan import (
    LAUNCHER,
    READY,
    Argument,
    Include,
    Plan,
    Program,
    RosNode,
    Values,
)
from sweep_slam.ros.launch.scope import OurArgument, take_arguments

_TIME_TO_SAVE = "120"  # seconds after Ctrl-C; launch would otherwise kill a node after ten


def describe(arguments: dict[str, Argument], planner: Callable[[Values], Plan]) -> Any:
    """A launch description that declares `arguments` and starts what `planner` makes of them."""

    def start(context: Any) -> list[Any]:
        given = take_arguments(arguments, action, context)
        values = {name: given.get(name, argument.default) for name, argument in arguments.items()}
        if missing := [name for name, value in values.items() if value is None]:
            raise InputError(f"Give {missing[0]}:= ({arguments[missing[0]].description})")
        return _actions(planner({name: str(value) for name, value in values.items()}), context)

    declarations = [
        OurArgument(name, default_value=argument.default, description=argument.description)
        for name, argument in arguments.items()
    ]
    action = OpaqueFunction(function=start)
    return LaunchDescription([*declarations, action])


def _actions(plan: Plan, context: Any) -> list[Any]:
    ended = _stop_all("the mapping node has ended", even_if_clean=True)
    mapper = _node(plan.mapper, context, sigterm_timeout=_TIME_TO_SAVE, on_exit=ended)
    # Another's launch file can still fail halfway, so it goes first.
    includes = [_include(part, context) for part in plan.beside if isinstance(part, Include)]
    nodes = [
        _node(
            part,
            context,
            on_exit=_stop_all(f"{part.executable} has failed") if part.vital else None,
        )
        for part in plan.beside
        if isinstance(part, RosNode)
    ]
    later = [_once_ready(mapper, plan.player, context)] if plan.player else []
    return [*includes, *later, *nodes, mapper]


def _stop_all(reason: str, even_if_clean: bool = False) -> Callable[[Any, Any], Any]:
    def on_exit(event: Any, context: Any) -> Any:
        wanted = (even_if_clean or event.returncode) and not context.is_shutdown
        return Shutdown(reason=reason) if wanted else None

    return on_exit


def _program(package: str, name: str, context: Any) -> str:
    try:
        found = ExecutableInPackage(name, package).perform(context) if package else None
    except (PackageNotFoundError, SubstitutionFailure) as error:
        raise _not_installed(name, package) from error
    if not (found := found or shutil.which(name)):
        raise InputError(f"{name} cannot be started, as it is not on the PATH. Source ROS.")
    return found


def _not_installed(part: str, package: str) -> InputError:
    return InputError(
        f"{part} cannot be started, as it is not in any sourced workspace. "
        f"Install the package {package}, or launch without it."
    )


def _node(node: RosNode, context: Any, **options: Any) -> Any:
    _program(node.package, node.executable, context)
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
        additional_env={LAUNCHER: str(os.getpid())},
        output="screen",
        **options,
    )


def _include(include: Include, context: Any) -> Any:
    path = Path(include.file)
    try:
        if include.package:
            path = Path(get_package_share_directory(include.package), "launch", path)
        kind = PythonLaunchDescriptionSource if path.suffix == ".py" else AnyLaunchDescriptionSource
        source = kind(str(path))
        declared = source.get_launch_description(context).get_launch_arguments()
    except PackageNotFoundError as error:  # which is a KeyError too
        raise InputError(f"{path.name} cannot be started: {error.args[0]}") from error
    except KeyError as error:
        raise InputError(
            f"{path.name} needs the environment variable {error.args[0]}. Export it first."
        ) from error
    # A file that takes a namespace, as TurtleBot3's does, pushes it and names its frames by it.
    takes_it = include.namespace and any(argument.name == "namespace" for argument in declared)
    passed = {"namespace": include.namespace.strip("/")} if takes_it else {}
    outer = context.launch_configurations.get("ros_namespace", "")
    pushed = [
        PushRosNamespace(name) for name in (outer, "" if takes_it else include.namespace) if name
    ]
    # The driver's file may have arguments named as ours are, and must not see our values.
    included = IncludeLaunchDescription(source, launch_arguments=passed.items())
    return GroupAction([*pushed, included], forwarding=False)


def _once_ready(mapper: Any, command: Program, context: Any) -> Any:
    program, *words = command.words
    player = ExecuteProcess(
        cmd=[_program(command.package, program, context), *words],
        name="player",
        output="screen",
        additional_env={LAUNCHER: str(os.getpid())},
        on_exit=_stop_all("the player has failed"),
    )
    waiting = [player]

    def on_output(event: Any) -> Any:
        return waiting.pop() if waiting and READY.encode() in event.text else None

    return RegisterEventHandler(
        OnProcessIO(target_action=mapper, on_stdout=on_output, on_stderr=on_output)
    )
