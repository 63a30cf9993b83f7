"""A node's condition in words: what is wrong, and what would help."""

from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus

from sweep_core.backend import Estimate, Status
from sweep_slam.messages import Role
from sweep_slam.reporting import is_localized
from sweep_slam.ros.mapping_node import MappingNode

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Condition(NamedTuple):
    """A diagnostic level, with its reason."""

    level: bytes
    text: str


def has_input_ended(node: MappingNode) -> bool:
    """Whether there were sweeps, and their publisher has gone."""
    topics = [feed.topic for feed in node.sensors.sweeps]
    stopped = node.gate.newest.wall > 0 and node.gate.is_starved
    return stopped and bool(topics) and not any(map(node.count_publishers, topics))


def interruption(node: MappingNode) -> Condition | None:
    """Why the robot is not being told where it is; None while it is tracked."""
    gate = node.gate
    if has_input_ended(node) and node.parameters.recording:
        return Condition(OK, "The recording is done. Ctrl-C ends the node.")
    if has_input_ended(node):
        level, text = WARN, "The sweeps have ended: the bag is done, or the driver has gone."
    elif gate.has_timed_out or gate.is_starved:
        level, text = ERROR if gate.has_timed_out else WARN, _what_is_awaited(node)
    elif gate.estimate is None:
        return Condition(WARN, "Starting.")
    elif not gate.estimate.is_proved:
        level, text = ERROR, _why_lost(node, gate.estimate)
    else:
        return None
    if gate.estimate is not None and node.parameters.publish_transform and not gate.is_open:
        edge = f"{node.settings.shared.frames.map}→{node.broadcaster.odometry_frame}"
        text += f" Meanwhile {edge} is withheld."
    return Condition(level, text)


def _why_lost(node: MappingNode, estimate: Estimate) -> str:
    remedy = "Drive through a mapped place that looks like no other, or give a 2D Pose Estimate."
    if not is_localized(node.mapper.slam):
        return f"Lost: the robot's place in the saved map is being sought. {remedy}"
    if not node.mapper.is_placed:
        return f"Lost: mapping a submap, whose place is being sought. {remedy}"
    if estimate.status is not Status.LOST:
        return f"Lost: the sweeps do not tell this place from others. {remedy}"
    return "Lost: the sweeps do not fit the map. Clear the view, or give a 2D Pose Estimate."


def _what_is_awaited(node: MappingNode) -> str:
    for feed in node.sensors.sweeps:
        if cause := node.mapper.pipeline.counts.outage(feed.topic):
            return cause
    role, sensors = node.mapper.pipeline.roles[0], node.sensors
    known = [laser.topic for laser in node.mapper.pipeline.lasers.used]
    known += [feed.topic for feed in sensors.sweeps]
    topic = known[0] if known else node.resolve_topic_name(sensors.topics(role)[0])
    waiting = f"Waiting for {'laser scans' if role is Role.SCAN else 'radar sweeps'} on {topic}"
    offered = sensors.elsewhere(role)
    if topic in offered:
        remedy = "" if node.parameters.recording else " Check the sensor's power and cable."
        return f"{waiting}, whose publisher is silent.{remedy}"
    if offered:
        return f"{waiting}. Set topics.{role.value} if it is one of: {', '.join(offered)}."
    if node.parameters.recording:
        return f"{waiting}, from the recording's player."
    return f"{waiting}, which no node publishes. Start the driver, and check ROS_DOMAIN_ID."
