"""Reads a node's ROS parameters, and declares them all with their descriptions and ranges."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

from pydantic.fields import FieldInfo
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from sweep_core.parameters import Parameters
from sweep_slam.backends import backends
from sweep_slam.ros.parameters.configuration import Configuration
from sweep_slam.ros.parameters.hector_names import RENAMED, WITHOUT_EFFECT
from sweep_slam.settings import declared

OUTPUT_FOLDER = "node.output_folder"

_Declaration = tuple[str, Any, ParameterDescriptor]


def given_parameters(node: Node) -> dict[str, Any]:
    """The values that a node was started with, if it declared them from its overrides."""
    values = {name: found.value for name, found in node.get_parameters_by_prefix("").items()}
    if not values["use_sim_time"]:
        del values["use_sim_time"]  # every node has it, given or not
    return {
        name: value if isinstance(value, bool | int | float | str) else list(value)
        for name, value in values.items()
        if value is not None
    }


def declare_parameters(node: Node, configuration: Configuration, extension_section: str) -> None:
    """Declare every parameter with its effective value. Few can be changed later."""
    settings = configuration.settings
    given = given_parameters(node)
    declarations = [
        _plain("backend", settings.backend.name, f"One of: {', '.join(backends())}."),
        _plain("robot", configuration.robot, "The profile of a robot or sensor."),
        _plain("preset", configuration.preset, "`paper` for the method as it was published."),
        _plain("params_file", configuration.params_file, "A plain or ROS file of parameters."),
        *_of_block(settings.shared, ""),
        *_of_block(settings.own, f"{settings.backend.name}."),
        *_of_block(configuration.node, "node."),
        *_of_block(configuration.extension, f"node.{extension_section}."),
        *(
            _plain(key, given[key], f"The original hector_mapping's name for {ours}.")
            for key, ours in RENAMED.items()
            if key in given
        ),
        *(
            _plain(key, given[key], f"It has no effect: {why}.")
            for key, why in WITHOUT_EFFECT.items()
            if key in given
        ),
    ]
    for name, value, descriptor in declarations:
        descriptor.read_only = name != OUTPUT_FOLDER
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        node.declare_parameter(name, value, descriptor, ignore_override=True)
    if configuration.use_sim_time:
        node.set_parameters([Parameter("use_sim_time", value=True)])


def _plain(name: str, value: Any, description: str) -> _Declaration:
    return name, value, ParameterDescriptor(description=description)


def _of_block(block: Parameters, prefix: str) -> Iterator[_Declaration]:
    for key, field in declared(type(block)):
        value: Any = reduce(getattr, key.split("."), block)
        if isinstance(value, tuple):
            value = [float(item) for item in value]
        yield prefix + key, float(value) if field.annotation is float else value, _described(field)


def _described(field: FieldInfo) -> ParameterDescriptor:
    extra = field.json_schema_extra
    unit = extra.get("unit") if isinstance(extra, dict) else ""
    description = f"{field.description} [{unit}]" if unit else field.description or ""
    descriptor = ParameterDescriptor(description=description)
    lows = [limit.ge for limit in field.metadata if hasattr(limit, "ge")]
    highs = [limit.le for limit in field.metadata if hasattr(limit, "le")]
    for low, high in zip(lows, highs):
        if field.annotation is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        elif field.annotation is float:
            limits = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [limits]
    return descriptor
