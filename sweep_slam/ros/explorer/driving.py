"""The part of the `voronoi_explorer` node that drives the robot, and only when asked to."""

import math
import time
from typing import Any, cast

from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String
from std_srvs.srv import SetBool

from sweep_core.errors import InputError
from sweep_core.measurements import Scan
from sweep_slam.mapper import Tracked
from sweep_slam.messages import frame_name
from sweep_slam.ros import qos
from sweep_slam.ros.explorer.parameters import ExploreParameters
from sweep_slam.ros.explorer.wheels import WheelTopic
from sweep_slam.ros.extension import Extension
from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.ros.saving import Occasion
from voronoi_explorer import explorer
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.mission import Phase

_UNHEARD_PATIENCE = 5.0  # seconds
_CANNOT_DRIVE = "Driving needs the voronoi back end, with a map of its own or a resumed state."
_NEWS = {
    Phase.IDLE: "Not driving.",
    Phase.EXPLORING: "Exploring.",
    Phase.RETURNING: "No exit is left, so the robot returns to the start.",
    Phase.COMPLETE: "Exploration is complete.",
    Phase.TRAVELLING: "Travelling to the goal.",
    Phase.ARRIVED: "The goal is reached.",
    Phase.BLOCKED: "Stopped: no way that the robot fits through leads on.",
    Phase.LOST: (
        "Stopped: the robot is lost. Once it is found again, or given a pose, call explore again."
    ),
}


class ExplorerExtension(Extension):
    """The service `explore` allows and forbids driving. While it is allowed, goals are taken."""

    section = "explore"
    parameter_class = ExploreParameters

    def __init__(self, node: MappingNode, parameters: ExploreParameters) -> None:
        super().__init__(node, parameters)
        if parameters.enabled and not self._can_drive():
            raise InputError(f"{_CANNOT_DRIVE} Change that, or leave node.explore.enabled off.")
        self._allowed = self._starting = parameters.enabled
        self._driver: explorer.Explorer | None = None
        self._shown: Phase | None = None
        self._fault = ""
        self._unheard_since = time.monotonic()
        explorer.warm_up()
        self._wheels = WheelTopic(node, parameters.command_topic, parameters.command_type)
        self._status = node.create_publisher(String, "exploration_status", qos.LATCHED)
        node.create_service(SetBool, "explore", self._switch)
        node.create_subscription(
            PoseStamped, parameters.goal_topic, self._take_goal, qos.best_effort(1)
        )
        node.every(0.2, self._find_robot)
        self._show_phase()

    def on_tracked(self, tracked: Tracked) -> None:
        if not (self._allowed and self.node.mapper.slam.graph.has_been_placed):
            return
        driver = self._driver = self._driver or explorer.Explorer(self._backend())
        if self._starting:
            self._starting = False
            self.node.mapper.rewind_by(None)  # it builds on the map as it stands
            driver.explore()
        if not driver.phase.is_moving:
            return
        expiry = self.node.arrival_of(tracked) + self._backend().parameters.limits.scan_timeout
        if self._wheels.has_expired:
            driver.halt()
        if time.monotonic() < expiry and self._wheels.is_heard:
            self._wheels.frame = self.node.mapper.pipeline.frames.base
            self._wheels.hold(driver.step(cast(Scan, tracked.sweep), tracked.estimate), expiry)
        if driver.fault and driver.fault != self._fault:
            self.node.get_logger().error(driver.fault)
        self._fault = driver.fault
        self._show_phase()

    def on_reset(self) -> None:
        self._forbid()
        self._driver = None

    def on_error(self) -> None:
        self._forbid()

    def on_shutdown(self) -> None:
        self._wheels.close()

    def _backend(self) -> Any:
        return self.node.mapper.backend

    def _can_drive(self) -> bool:
        return isinstance(self._backend(), VoronoiSlam)

    def _forbid(self) -> None:
        self._wheels.stop()
        self._allowed = self._starting = False
        if self._driver is not None:
            self._driver.stop()
        self._show_phase()

    def _switch(self, request: Any, response: Any) -> Any:
        response.success = not request.data or self._can_drive()
        if not response.success:
            response.message = _CANNOT_DRIVE
        elif request.data:
            self._allowed = self._starting = True
            self._unheard_since = time.monotonic()
            response.message = "Exploring from the next scan."
        else:
            self._forbid()
            response.message = "Stopped."
        return response

    def _take_goal(self, message: Any) -> None:
        log, position = self.node.get_logger(), message.pose.position
        frame, wanted = frame_name(message.header.frame_id), self.node.settings.shared.frames.map
        if not self._allowed or self._starting or self._driver is None:
            log.info("A goal is ignored: this node drives only once explore has been called.")
        elif self._driver.phase is Phase.EXPLORING:
            log.warning("A goal is ignored while the robot explores. Give it again afterwards.")
        elif frame not in ("", wanted) or not math.hypot(position.x, position.y) < 1e6:
            log.error(f"A goal is ignored: it must be a finite position in the frame '{wanted}'.")
        else:
            self._driver.go_to((position.x, position.y))
            self._show_phase()

    def _find_robot(self) -> None:
        if not self._allowed:
            return
        self._wheels.follow_subscribers()
        if self._wheels.is_heard:
            self._unheard_since = time.monotonic()
        elif time.monotonic() > self._unheard_since + _UNHEARD_PATIENCE:
            self.node.warn(
                f"Nothing takes commands on {self.parameters.command_topic}, so the robot waits. "
                f"Start its base, or set node.explore.command_topic and command_type."
            )

    def _show_phase(self) -> None:
        phase = Phase.IDLE if self._driver is None else self._driver.phase
        if phase is self._shown:
            return
        if phase is Phase.LOST:
            self._allowed = self._starting = False
        self._shown = phase
        self._status.publish(String(data=phase.value))
        self.node.get_logger().info(_NEWS[phase])
        if phase is Phase.COMPLETE:
            self.node.save(Occasion.ROUTINE)
