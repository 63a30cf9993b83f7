"""Settles a node's parameters from its ROS parameters and its parameter file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sweep_core.errors import InputError
from sweep_core.parameters import Parameters
from sweep_slam.pipeline.roles import roles_for
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.topic_choice import choose_topics
from sweep_slam.ros.parameters import hector_names
from sweep_slam.ros.parameters.node_parameters import NodeParameters
from sweep_slam.ros.parameters.parameter_file import values_for_node
from sweep_slam.settings import Settings, load_block, load_settings

_EXTENSION_SECTIONS = ("node.explore.", "node.original.")  # one file may serve every node
_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


@dataclass(frozen=True)
class Configuration:
    """All that a node was told."""

    settings: Settings
    node: NodeParameters
    extension: Parameters
    robot: str
    preset: str
    params_file: str
    use_sim_time: bool
    remarks: list[str]
    """What the user should hear once."""


def configure(
    given: Mapping[str, Any],
    node_name: str,
    backend: str,
    section: str = "extension",
    block: type[Parameters] = Parameters,
) -> Configuration:
    """`given` are the ROS parameters of the node with that full name; they outrank its file."""
    params_file = str(given.get("params_file", ""))
    filed = values_for_node(Path(params_file).expanduser(), node_name) if params_file else {}
    values = hector_names.translate(filed) | hector_names.translate(given)
    remarks = hector_names.remarks({**filed, **given})
    values.pop("params_file", None)
    backend, robot = str(values.pop("backend", "") or backend), str(values.pop("robot", ""))
    preset = str(values.pop("preset", ""))
    use_sim_time = str(values.get("use_sim_time")).lower() == "true"

    prefix = f"node.{section}."
    added = load_block(block, _take(values, prefix), prefix)
    _take(values, *_EXTENSION_SECTIONS, *_OF_ROS)
    if values.get("node.recording"):
        values.setdefault("node.max_lag", 3600.0)  # nothing depends on a replay's newest pose
    node = load_block(NodeParameters, _take(values, "node."), "node.")
    if len(node.initial_pose) not in (0, 3):
        raise InputError("node.initial_pose takes three numbers: x, y and yaw.")

    load = partial(load_settings, backend, robot=robot, preset=preset, overrides=values)
    settings = load()
    if node.recording:
        implied = _implied_by(node.recording, settings, remarks)
        settings = load(implied=implied)
    return Configuration(settings, node, added, robot, preset, params_file, use_sim_time, remarks)


def _take(values: dict[str, Any], *prefixes: str) -> dict[str, Any]:
    return {key: values.pop(key) for key in list(values) if key.startswith(prefixes)}


def _implied_by(recording: str, settings: Settings, remarks: list[str]) -> dict[str, Any]:
    roles = roles_for(settings.backend.backend_class().inputs, settings.shared)
    with open_recording(recording) as opened:
        topics = choose_topics(opened, roles, settings.shared.topics, remarks.append)
        return opened.implied | {f"topics.{role.value}": name for role, name in topics.items()}
