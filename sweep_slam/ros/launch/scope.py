"""Keeps our launch arguments apart from those of the files round ours.

`ros2 launch` has one table of values for all files, so Nav2's `params_file` would be ours too.
"""

import inspect
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

_SHARED = ("use_sim_time",)  # a launch has one clock


class OurArgument(DeclareLaunchArgument):
    """Shown by `--show-args`. It leaves no default behind for other files to find."""

    def execute(self, context: Any) -> None:
        """Do nothing."""


def take_arguments(names: Collection[str], context: Any) -> dict[str, str]:
    """The values that are meant for our file. Call it from one of that file's actions.

    Those are the ones passed to it, and those given farther out, as on the command line, which no
    other file declares.
    """
    table = context.launch_configurations
    includes = list(_enclosing_includes())
    if not includes:
        return {name: table[name] for name in names if name in table}
    passed, *outer = (_passed_by(include, context) for include in includes)
    files = [include.launch_description_source for include in includes[1:]]
    entities = [file.get_launch_description(context) for file in files]
    claimed = {*_declared_in(entities, includes_too=True)}
    inherited = {name for given in outer for name in given}
    meant = {*passed, *_SHARED, *(inherited - claimed)}
    if foreign := [name for name in names if table.get(name) and name not in meant]:
        get_logger("sweep_slam").info(
            f"Not using {', '.join(foreign)}: set by another launch file, and not passed to ours."
        )
    values = {name: table[name] for name in names if name in table and name in meant}

    # Launch leaves what was passed in the table, where a later file would take it for its own.
    in_use = {*inherited, *_SHARED, *_declared_in(entities, includes_too=False)}
    for name, value in passed.items():
        if name in names and name not in in_use and not _refers_to(value, name, context):
            del table[name]
    return values


def _enclosing_includes() -> Iterator[Any]:
    """Innermost first. Launch keeps no such list, but it visits nested actions by recursion."""
    frame, last = inspect.currentframe(), None
    while frame is not None:
        entity = frame.f_locals.get("entity")
        if isinstance(entity, IncludeLaunchDescription) and entity is not last:
            yield (last := entity)
        frame = frame.f_back


def _passed_by(include: Any, context: Any) -> dict[str, Any]:
    return {_text(name, context): value for name, value in include.launch_arguments}


def _declared_in(entities: Iterable[Any], includes_too: bool) -> Iterator[str]:
    for entity in entities:
        if isinstance(entity, DeclareLaunchArgument) and not isinstance(entity, OurArgument):
            yield entity.name
        elif includes_too or not isinstance(entity, IncludeLaunchDescription):
            conditional = [group for _, group in entity.describe_conditional_sub_entities()]
            for group in (entity.describe_sub_entities(), *conditional):
                yield from _declared_in(group, includes_too)


def _refers_to(value: Any, name: str, context: Any) -> bool:
    parts = normalize_to_list_of_substitutions(value)
    named = (part.variable_name for part in parts if isinstance(part, LaunchConfiguration))
    return any(_text(variable, context) == name for variable in named)


def _text(substitutions: Any, context: Any) -> str:
    return perform_substitutions(context, normalize_to_list_of_substitutions(substitutions))
