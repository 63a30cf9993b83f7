"""Tells how a node is doing: on `/diagnostics`, and in the log when it changes."""

import statistics
import time

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from sweep_core.backend import Status
from sweep_slam.messages import Role
from sweep_slam.pipeline.sensors.radar import describe_radar
from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.ros.publishers.verdict import VerdictReport
from sweep_slam.ros.subscriptions import Feed, owner_of

_PATIENCE = 3.0  # seconds of silence before it is reported...
_PATIENCE_IN_SWEEPS = 3.0  # ...or this many of a slow sensor's intervals


class Diagnostics:
    """Counts what happens, and reports it each time that `publish` is called."""

    def __init__(self, node: MappingNode) -> None:
        self.skipped = 0
        """Sweeps left out so as to stay current."""
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._status: Status | None = None
        self._latencies: list[float] = []
        self._error = self._said = self._radar = ""
        self._reported = self._heard = time.monotonic()
        self._interval = 0.0
        self._received: dict[Feed, int] = {}
        self._skipped_before = 0
        self._verdict = VerdictReport(node)

    @property
    def is_starved(self) -> bool:
        """Whether sweeps have stopped coming, or never began to."""
        return time.monotonic() - self._heard > max(_PATIENCE, _PATIENCE_IN_SWEEPS * self._interval)

    @property
    def has_input_ended(self) -> bool:
        """Whether there were sweeps, and their publisher has gone."""
        topics = [feed.topic for feed in self._node.sensors.sweeps]
        stopped = self._status is not None and self.is_starved
        return stopped and bool(topics) and not any(map(self._node.count_publishers, topics))

    def note_pose(self, status: Status, arrival: float) -> None:
        """A pose went out for the sweep that came at `arrival`."""
        now = time.monotonic()
        self._interval = now - self._heard if self._status else 0.0
        self._status, self._heard, self._error = status, now, ""
        self._latencies.append(now - arrival)

    def note_error(self, text: str) -> None:
        """A message could not be used."""
        self._error = text

    def publish(self) -> None:
        """Report on the time since the last call."""
        node, now = self._node, time.monotonic()
        level, summary = self._condition()
        if summary.startswith(("Waiting", "Lost", "The ")) and summary not in (
            self._said,
            self._error,
        ):
            node.get_logger().warning(summary)
        self._said = summary
        self._name_rivals()
        self._tell_of_radar()
        self._verdict.update(self.is_starved)
        status = DiagnosticStatus(level=level, message=summary)
        status.name = f"{node.get_fully_qualified_name()[1:]}: tracking"
        status.hardware_id = node.mapper.pipeline.frames.sensor
        status.values = [KeyValue(key=k, value=v) for k, v in self._values(now).items()]
        report = DiagnosticArray(status=[status])
        report.header.stamp = node.get_clock().now().to_msg()
        self._publisher.publish(report)
        self._reported, self._latencies, self._skipped_before = now, [], self.skipped
        self._received = {feed: feed.received for feed in node.sensors.feeds.values()}

    def _condition(self) -> tuple[bytes, str]:
        if self._error:
            return DiagnosticStatus.ERROR, self._error
        if self.has_input_ended and self._node.parameters.recording:
            return DiagnosticStatus.OK, "The recording is done. Ctrl-C ends the node."
        if self.has_input_ended:
            return (
                DiagnosticStatus.WARN,
                "The sweeps have ended: the bag is done, or the driver has gone.",
            )
        if self.is_starved:
            return DiagnosticStatus.WARN, self._what_is_awaited()
        if self._status is None:
            return DiagnosticStatus.WARN, "Starting."
        if not self._node.mapper.is_placed:
            return DiagnosticStatus.ERROR, "Lost: mapping a submap, whose place is being sought."
        if self._status is Status.LOST:
            return DiagnosticStatus.ERROR, "Lost: the sweeps do not fit the map."
        if self.skipped > self._skipped_before:
            return DiagnosticStatus.WARN, "Falling behind: old sweeps are skipped."
        if self._verdict.reasons:
            return DiagnosticStatus.WARN, f"Tracking, but the map is {self._verdict.grade}."
        if self._status is Status.WEAK:
            return DiagnosticStatus.WARN, "Tracking, though the sweeps fix only part of the pose."
        return DiagnosticStatus.OK, "Tracking."

    def _name_rivals(self) -> None:
        node = self._node
        topic, own = node.resolve_topic_name("map"), node.get_fully_qualified_name()
        for offer in node.get_publishers_info_by_topic(topic):
            if (name := owner_of(offer)) != own and "_UNKNOWN_" not in name:
                node.warn(
                    f"{name} also publishes {topic}, so RViz and Nav2 will get both maps in turn. "
                    f"Stop it. For a bag, use replay.launch.py, which moves its map aside."
                )

    def _tell_of_radar(self) -> None:
        radar = self._node.mapper.pipeline.radar
        report = radar.report()["radar"] if radar else {}
        if "bins" in report and (text := describe_radar(report)) != self._radar:
            self._radar = text
            self._node.get_logger().info(text)

    def _what_is_awaited(self) -> str:
        node = self._node
        role, sensors = node.mapper.pipeline.roles[0], node.sensors
        feed = sensors.feeds.get(role)
        topic = feed.topic if feed else node.resolve_topic_name(sensors.topics(role)[0])
        waiting = f"Waiting for {'laser scans' if role is Role.SCAN else 'radar sweeps'} on {topic}"
        offered = sensors.elsewhere(role)
        if topic in offered:
            return f"{waiting}, whose publisher is silent."
        if offered:
            return f"{waiting}. Set topics.{role.value} if it is one of: {', '.join(offered)}."
        if node.parameters.recording:
            return f"{waiting}, from the recording's player."
        return f"{waiting}, which no node publishes. Start the driver, and check ROS_DOMAIN_ID."

    def _values(self, now: float) -> dict[str, str]:
        node, span = self._node, max(now - self._reported, 1e-3)
        feeds, latencies = node.sensors.feeds, self._latencies or [0.0]
        sweeps = node.sensors.sweeps
        rates = {
            f"{role.value}_rate_hz": f"{(feed.received - self._received.get(feed, 0)) / span:.1f}"
            for role, feed in feeds.items()
        }
        return {
            "backend": node.settings.backend.name,
            "status": self._status.value if self._status else "waiting",
            "verdict": self._verdict.grade,
            "verdict_reasons": " ".join(self._verdict.reasons),
            "mapping": str(node.mapper.backend.mapping and not node.parameters.localize).lower(),
            "scans": str(node.mapper.sweeps),
            "scan_topics": ",".join(laser.topic for laser in node.mapper.pipeline.lasers.used),
            "scans_skipped": str(self.skipped),
            "scans_lost_in_transport": _lost(sweeps),
            "others_lost_in_transport": _lost([f for f in feeds.values() if f not in sweeps]),
            **rates,
            "pose_rate_hz": f"{len(self._latencies) / span:.1f}",
            "latency_mean_ms": f"{1e3 * statistics.fmean(latencies):.2f}",
            "latency_max_ms": f"{1e3 * max(latencies):.2f}",
        }


def _lost(feeds: list[Feed]) -> str:
    """Humble's rclpy does not give the numbers by which lost messages are counted."""
    unnumbered = any(feed.received and not feed.sequence for feed in feeds)
    return "unknown" if unnumbered else str(sum(feed.lost for feed in feeds))
