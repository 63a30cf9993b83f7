"""Names other nodes that publish the map or its transform, such as AMCL and slam_toolbox."""

from collections.abc import Iterable
from typing import Any

from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.ros.subscriptions import owner_of


def name_conflicts(node: MappingNode) -> None:
    """Warn of each, once."""
    map_topic = node.resolve_topic_name("map")
    mappers = _others(node, node.get_publishers_info_by_topic(map_topic))
    for name in sorted(mappers):
        node.warn(
            f"{name} also publishes {map_topic}, so RViz and Nav2 will get both maps in turn. "
            f"Stop it. For a bag, use replay.launch.py, which moves its map aside."
        )
    if topic := node.broadcaster.conflicting_topic:
        node.broadcaster.conflicting_topic = ""
        # A message does not tell who sent it, but a localizer has to do with the map as well.
        senders = _others(node, node.get_publishers_info_by_topic(topic))
        map_users = mappers | _others(node, node.get_subscriptions_info_by_topic(map_topic))
        names = " or ".join(sorted(senders & map_users or senders)) or "its name is not known"
        edge = f"{node.settings.shared.frames.map}→{node.broadcaster.odometry_frame}"
        node.warn(
            f"Another node also publishes {edge}: {names}. The robot will jump between two poses, "
            f"so stop that node. For a bag, use replay.launch.py, which leaves its transform out."
        )


def _others(node: MappingNode, endpoints: Iterable[Any]) -> set[str]:
    names = {name for name in map(owner_of, endpoints) if "_UNKNOWN_" not in name}
    return names - {node.get_fully_qualified_name()}
