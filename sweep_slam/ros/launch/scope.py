"""Keeps our launch arguments apart from those of the files round ours.

`ros2 launch` has one table of values for all files, so Nav2's `params_file` would be ours too.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from sweep_slam.ros.launch.plan import is_for_other_nodes

_SHARED = ("use_sim_time",)  # a launch has one clock


class OurArgument(DeclareLaunchArgument):
    """Shown by `--show-args`. It leaves no default behind for other files to find."""

    def execute(self, context: Any) -> None:
        """Do nothing."""


def take_arguments(names: Collection[str], action: Any, context: Any) -> dict[str, str]:
    """The values that are meant for our file. Call it from that file's `action`.

    Those are the ones passed to it, and those given farther out, as on the command line, which no
    other file declares. Launch does not describe what a function returns, such as an
    `OpaqueFunction`. Included by one, we take the whole table, less another node's `params_file`.
    """
    table = context.launch_configurations
    values = {name: table[name] for name in names if name in table}
    if includes := _enclosing_includes(action, context):
        meant = _claim(names, includes, context)
    else:
        meant = {*names} - ({"params_file"} if is_for_other_nodes(values) else set())
    if foreign := [name for name, value in values.items() if value and name not in meant]:
        get_logger("sweep_slam").info(
            f"Not using {', '.join(foreign)}: set for another launch file or node, not for ours."
        )
    return {name: value for name, value in values.items() if name in meant}


def _claim(names: Collection[str], includes: list[Any], context: Any) -> set[str]:
    """The names that are meant for the innermost include. Those only for it leave the table."""
    passed, *outer = (_passed_by(include, context) for include in includes)
    files = [include.launch_description_source for include in includes[1:]]
    entities = [file.get_launch_description(context) for file in files]
    inherited = {name for given in outer for name in given}

    # Launch leaves what was passed in the table, where a later file would take it for its own.
    in_use = {*inherited, *_SHARED, *_declared_in(entities, includes_too=False)}
    for name, value in passed.items():
        if name in names and name not in in_use and not _refers_to(value, name, context):
            context.launch_configurations.pop(name, None)
    return {*passed, *_SHARED, *(inherited - {*_declared_in(entities, includes_too=True)})}


def _enclosing_includes(action: Any, context: Any) -> list[Any]:
    """Innermost first, or none if the launch's description has no single path to `action`."""
    root = getattr(context.get_locals_as_dict().get("event"), "launch_description", None)
    paths = [] if root is None else list(_paths_to(action, root))
    path = paths[0] if len(paths) == 1 else []
    return [entity for entity in path if isinstance(entity, IncludeLaunchDescription)]


def _paths_to(action: Any, entity: Any) -> Iterator[list[Any]]:
    if entity is action:
        yield []
    for child in _children(entity):
        yield from ([*path, entity] for path in _paths_to(action, child))


def _children(entity: Any) -> list[Any]:
    conditional = [group for _, group in entity.describe_conditional_sub_entities()]
    return [child for group in (entity.describe_sub_entities(), *conditional) for child in group]


def _passed_by(include: Any, context: Any) -> dict[str, Any]:
    return {_text(name, context): value for name, value in include.launch_arguments}


def _declared_in(entities: Iterable[Any], includes_too: bool) -> Iterator[str]:
    for entity in entities:
        if isinstance(entity, DeclareLaunchArgument) and not isinstance(entity, OurArgument):
            yield entity.name
        elif includes_too or not isinstance(entity, IncludeLaunchDescription):
            yield from _declared_in(_children(entity), includes_too)


def _refers_to(value: Any, name: str, context: Any) -> bool:
    parts = normalize_to_list_of_substitutions(value)
    named = (part.variable_name for part in parts if isinstance(part, LaunchConfiguration))
    return any(_text(variable, context) == name for variable in named)


def _text(substitutions: Any, context: Any) -> str:
    return perform_substitutions(context, normalize_to_list_of_substitutions(substitutions))
