"""Tells how a node is doing: on `/diagnostics`, in RViz, and in the log when it changes."""

import math
import statistics
import time
from collections import defaultdict

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from sweep_core.backend import Estimate, Status
from sweep_slam.pipeline.sensors.radar import describe_radar
from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.ros.monitoring.conflicts import name_conflicts
from sweep_slam.ros.monitoring.health import ERROR, OK, WARN, Condition, interruption
from sweep_slam.ros.monitoring.verdict import VerdictReport
from sweep_slam.ros.publishers.status_markers import Notices
from sweep_slam.ros.subscriptions import Feed
from sweep_slam.ros.watchdog import Watchdog

_PERIOD = 0.95  # seconds; a little short, as it is asked only ten times in one
_LOSS_REPEAT = 10.0  # seconds within which the same loss is not logged again
_ANSWER_SHOWN = 15.0  # seconds for which RViz shows what became of an initial pose


class Diagnostics:
    """Counts what happens, and reports each second, or at once when tracking stops or goes on."""

    def __init__(self, node: MappingNode) -> None:
        self.skipped = 0
        """Sweeps left out so as to stay current."""
        self.error = ""
        """Why the last message could not be used, until a sweep is placed again."""
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._latencies: list[float] = []
        self._said = self._radar = ""
        self._logged: dict[str, float] = {}
        self._owes_all_clear = False
        self._reported = time.monotonic()
        self._situation: tuple[object, ...] = ()
        self._received: dict[Feed, int] = {}
        self._lasers: dict[str, Watchdog] = defaultdict(Watchdog)
        self._heard: dict[str, int] = {}
        self._skipped_before = 0
        self._verdict = VerdictReport(node)

    def note_pose(self, arrival: float) -> None:
        """A pose went out for the sweep that came at `arrival`."""
        self.error = ""
        self._latencies.append(time.monotonic() - arrival)

    def publish_if_due(self) -> None:
        """Call it ten times a second, and when the robot is lost or found."""
        node, now = self._node, time.monotonic()
        silent = self._silent_lasers(node.gate.read_until)
        situation = (node.gate.admits_estimate, node.gate.has_timed_out, node.hint_answer, *silent)
        if situation != self._situation or now > self._reported + _PERIOD:
            self._situation = situation
            self._publish(now, silent)

    def _publish(self, now: float, silent: list[str]) -> None:
        """Report on the time since the last call."""
        node = self._node
        name_conflicts(node)
        self._tell_of_radar()
        self._verdict.update()
        fault = self._fault(silent)
        self._log(fault, now)
        condition = fault or self._quality()
        status = DiagnosticStatus(level=condition.level, message=condition.text)
        status.name = f"{node.get_fully_qualified_name()[1:]}: tracking"
        status.hardware_id = node.mapper.pipeline.frames.sensor
        status.values = [KeyValue(key=k, value=v) for k, v in self._values(now).items()]
        report = DiagnosticArray(status=[status])
        report.header.stamp = node.get_clock().now().to_msg()
        self._publisher.publish(report)
        self._show(condition, now)
        self._reported, self._latencies, self._skipped_before = now, [], self.skipped
        self._received = {feed: feed.received for feed in node.sensors.feeds.values()}

    def _fault(self, silent: list[str]) -> Condition | None:
        if self.error:
            return Condition(ERROR, self.error)
        if (stopped := interruption(self._node)) or not silent:
            return stopped
        topics = " and ".join(silent)
        return Condition(WARN, f"Tracking, but the laser on {topics} is silent. Check its driver.")

    def _quality(self) -> Condition:
        if not self._node.gate.is_open:
            return Condition(WARN, "Falling behind: the newest pose is too old for a transform.")
        if self.skipped > self._skipped_before:
            return Condition(WARN, "Falling behind: old sweeps are skipped.")
        if self._verdict.reasons:
            return Condition(WARN, f"Tracking, but the map is {self._verdict.grade}.")
        if _status(self._node.gate.estimate) == Status.WEAK.value:
            return Condition(WARN, "Tracking, though the sweeps fix only part of the pose.")
        return Condition(OK, "Tracking.")

    def _log(self, fault: Condition | None, now: float) -> None:
        before, self._said = self._said, fault.text if fault else ""
        text, logger = self._said, self._node.get_logger()
        if not text and self._owes_all_clear:
            self._owes_all_clear = False
            logger.info("Tracking.")
        flickers = (
            text.startswith("Lost") and now < self._logged.get(text, -math.inf) + _LOSS_REPEAT
        )
        if flickers:
            self._said = before  # it is said later, if it lasts
        elif text not in ("", "Starting.", before, self.error):
            self._logged[text], self._owes_all_clear = now, True
            logger.warning(text)

    def _show(self, condition: Condition, now: float) -> None:
        node, verdict = self._node, self._verdict
        answered, answer = node.hint_answer
        notices = Notices(
            condition.level,
            condition.text,
            verdict.grade,
            tuple(verdict.reasons),
            tuple(node.mapper.calibrator.corrections.texts.values()),
            answer if now < answered + _ANSWER_SHOWN else "",
            verdict.doubted,
        )
        node.maps.show(notices)

    def _silent_lasers(self, now: float) -> list[str]:
        """The topics of those that have stopped, while another goes on."""
        used = [laser.topic for laser in self._node.mapper.pipeline.lasers.used]
        feeds = [feed for feed in self._node.sensors.sweeps if feed.topic in used]
        for feed in feeds:
            if self._heard.get(feed.topic) != feed.received:
                self._heard[feed.topic] = feed.received
                self._lasers[feed.topic].feed(now)
        silent = [feed.topic for feed in feeds if self._lasers[feed.topic].has_expired(now)]
        return silent if len(silent) < len(feeds) else []

    def _tell_of_radar(self) -> None:
        radar = self._node.mapper.pipeline.radar
        report = radar.report()["radar"] if radar else {}
        if "bins" in report and (text := describe_radar(report)) != self._radar:
            self._radar = text
            self._node.get_logger().info(text)

    def _values(self, now: float) -> dict[str, str]:
        node, span = self._node, max(now - self._reported, 1e-3)
        feeds, latencies = node.sensors.feeds, self._latencies or [0.0]
        sweeps, is_sent = (
            node.sensors.sweeps,
            node.parameters.publish_transform and node.gate.is_open,
        )
        rates = {
            f"{role.value}_rate_hz": f"{(feed.received - self._received.get(feed, 0)) / span:.1f}"
            for role, feed in feeds.items()
        }
        return {
            "backend": node.settings.backend.name,
            "status": _status(node.gate.estimate),
            "transform": "published" if is_sent else "withheld",
            "initial_pose": node.hint_answer[1],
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


def _status(estimate: Estimate | None) -> str:
    if estimate is None:
        return "waiting"
    return (estimate.status if estimate.is_proved else Status.LOST).value


def _lost(feeds: list[Feed]) -> str:
    """Humble's rclpy does not give the numbers by which lost messages are counted."""
    unnumbered = any(feed.received and not feed.sequence for feed in feeds)
    return "unknown" if unnumbered else str(sum(feed.lost for feed in feeds))
