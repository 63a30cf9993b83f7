"""What other programs can ask of a node."""

from concurrent.futures import Future
from typing import Any

import rclpy.task
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.srv import GetMap
from rcl_interfaces.msg import SetParametersResult
from rclpy.callback_groups import ReentrantCallbackGroup
from std_srvs.srv import SetBool, Trigger

from sweep_core.errors import InputError
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.transform_tree import yaw_of
from sweep_slam.ros import qos
from sweep_slam.ros.mapping_node import MappingNode
from sweep_slam.ros.parameters.declaring import OUTPUT_FOLDER
from sweep_slam.ros.saving import Occasion


class Services:
    """The services, `initialpose` and a change of folder. Tracking goes on during a slow one."""

    def __init__(self, node: MappingNode) -> None:
        self._node = node
        self._pending: list[tuple[Future[Any], rclpy.task.Future]] = []
        slow = ReentrantCallbackGroup()
        node.create_service(GetMap, "dynamic_map", self._get_map, callback_group=slow)
        node.create_service(Trigger, "save_map", self._save, callback_group=slow)
        node.create_service(Trigger, "reset_map", self._reset)
        node.create_service(SetBool, "pause_mapping", self._pause)
        node.create_subscription(
            PoseWithCovarianceStamped, "initialpose", self._take_hint, qos.best_effort(5)
        )
        node.add_on_set_parameters_callback(self._change_folder)

    def wake_finished(self) -> None:
        """Let the services go on whose work on another thread is done."""
        for work, waiter in [pair for pair in self._pending if pair[0].done()]:
            self._pending.remove((work, waiter))
            waiter.set_result(work.result())

    async def _outcome(self, work: "Future[Any]") -> Any:
        waiter = rclpy.task.Future(executor=self._node.executor)
        self._pending.append((work, waiter))
        return await waiter

    async def _get_map(self, _: Any, response: Any) -> Any:
        response.map = await self._outcome(self._node.maps.draw())
        return response

    async def _save(self, _: Any, response: Any) -> Any:
        if (work := self._node.save(Occasion.REQUEST)) is None:
            response.message = "There is nothing to save: no sweep has been mapped yet."
        else:
            response.success, response.message = await self._outcome(work)
        return response

    def _reset(self, _: Any, response: Any) -> Any:
        self._node.reset()
        response.success, response.message = (
            True,
            "The map is reset. The log says where it was saved.",
        )
        return response

    def _pause(self, request: Any, response: Any) -> Any:
        if self._node.parameters.localize:
            response.success = request.data
            response.message = "This node only localizes, and never changes the map."
            return response
        self._node.mapper.backend.mapping = not request.data
        response.success = True
        response.message = "Mapping is paused; tracking goes on." if request.data else "Mapping."
        return response

    def _change_folder(self, parameters: list[Any]) -> SetParametersResult:
        try:
            for parameter in parameters:
                if parameter.name == OUTPUT_FOLDER:
                    self._node.saver.choose_folder(parameter.value or "")
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _take_hint(self, message: Any) -> None:
        node, placed = self._node, message.pose.pose
        pose = (placed.position.x, placed.position.y, yaw_of(placed.orientation))
        frame, wanted = frame_name(message.header.frame_id), node.settings.shared.frames.map
        if frame not in ("", wanted):
            node.answer_hint(
                False,
                f"An initial pose in '{frame}' is ignored. Give it in '{wanted}', which in RViz "
                f"is set as the fixed frame.",
            )
            return
        try:
            node.suggest(pose)
        except InputError as error:
            node.answer_hint(False, f"{error} It is ignored.")
