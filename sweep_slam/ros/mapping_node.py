"""What a node holds and offers to its parts: the mapper, the publishers and the saver."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from os.path import expanduser

from rclpy.node import Node

from sweep_core.parameters import Parameters
from sweep_slam.compiling.first_run import first_run
from sweep_slam.mapper import Mapper, Tracked
from sweep_slam.messages import Message
from sweep_slam.result import Result
from sweep_slam.ros.parameters.configuration import configure
from sweep_slam.ros.parameters.declaring import declare_parameters, given_parameters
from sweep_slam.ros.pose_gate import PoseGate
from sweep_slam.ros.publishers.map_topics import MapTopics
from sweep_slam.ros.publishers.pose_topics import PoseTopics
from sweep_slam.ros.publishers.tf_broadcaster import TfBroadcaster
from sweep_slam.ros.publishers.tf_topics import TfTopics
from sweep_slam.ros.robot_clock import RobotClock
from sweep_slam.ros.saving import Occasion, Saved, Saver
from sweep_slam.ros.schedule import Schedule
from sweep_slam.ros.sensors import Sensors
from sweep_slam.ros.subscriptions import Subscriptions

_COMPILING = (
    "Compiling, once. That takes up to a minute on a desktop, and several on a Raspberry Pi. "
    "No scan is taken until it is ready. sweep-slam compile does it beforehand."
)


class MappingNode(Node):
    """Services, diagnostics and extensions know this. `SlamNode` adds the loop that feeds it."""

    sensors: Sensors
    """Set last, once everything that a message needs is there."""

    def __init__(self, name: str, backend: str, section: str, block: type[Parameters]) -> None:
        """An extension's parameters are the `block` under `node.<section>.`."""
        super().__init__(name, automatically_declare_parameters_from_overrides=True)
        full_name = self.get_fully_qualified_name()
        told = configure(given_parameters(self), full_name, backend, section, block)
        declare_parameters(self, told, section)
        self.settings, self.parameters = told.settings, told.node
        self.extension_parameters = told.extension
        self.saver = Saver(self, self.parameters)
        self._saving: Future[Saved] | None = None
        self._has_unsaved_work = False
        self.hint_answer = (0.0, "")
        """When the last initial pose was answered, on `time.monotonic`, and how."""
        self.mapper = self._new_mapper()
        for remark in told.remarks:
            self.warn(remark)
        self.get_logger().info(f"Preparing {self.settings.backend.name}.")
        with first_run(["loop closure"], partial(self.get_logger().warning, _COMPILING)):
            self.mapper.warm_up()

        self._schedule, self._inputs = Schedule(), Subscriptions(self)
        self._robot_clock = RobotClock(self, self._inputs)
        parameters, frames = self.parameters, self.mapper.pipeline.frames
        self.gate = gate = PoseGate(self._robot_clock, parameters.always_publish_transform)
        self.poses = PoseTopics(self, self.settings.shared.frames.map, frames, gate)
        self.maps = MapTopics(self, self.mapper, parameters, gate)
        topics = TfTopics(self, self._inputs, frames, self._take_transforms)
        self.broadcaster = TfBroadcaster(self.mapper, parameters, self._robot_clock, topics, gate)

    def every(self, period: float, work: Callable[[], object]) -> None:
        """Have `work` done on the tracking thread once in each `period` seconds of wall time."""
        self._schedule.every(period, work)

    def warn(self, text: str) -> None:
        """Tell the user something once, in the log and in `run.json`."""
        self.mapper.warn(text)

    def arrival_of(self, tracked: Tracked) -> float:
        """When a recent sweep's message came, on `time.monotonic`."""
        return self.gate.arrival_of(tracked).wall

    def answer_hint(self, is_confirmed: bool, text: str) -> None:
        """Tell the user what became of an initial pose."""
        self.hint_answer = time.monotonic(), text
        if is_confirmed:
            self.get_logger().info(text)
        else:
            self.get_logger().warning(text)

    def save(self, occasion: Occasion) -> "Future[Saved] | None":
        """Start to save the result so far. None if there is nothing to save."""
        if not self.mapper.sweeps or not (occasion is Occasion.REQUEST or self._saves_unasked):
            return None
        self._has_unsaved_work = False
        self._saving = self.saver.save(self.mapper.result(), occasion)
        return self._saving

    def suggest(self, pose: Sequence[float]) -> None:
        """Take x, y, yaw as a hint of the robot's place. Raises `InputError` if it is on no map."""
        backend = self.mapper.backend
        self.mapper.suggest(pose)
        if self.mapper.backend is not backend and self.gate.estimate is not None:
            self._announce_reset()

    def reset(self) -> None:
        """Begin again as at the start. The map so far is saved."""
        self.mapper.idle()
        self.save(Occasion.END_OF_PASS)
        self.mapper.reset()
        self._announce_reset()
        self.get_logger().info("The map was reset.")

    @property
    def _saves_unasked(self) -> bool:
        """A node that only localizes has no map to lose."""
        wanted = self.saver.has_chosen_folder or self.parameters.autosave_period > 0
        return wanted or not self.parameters.localize

    def _keep_pass(self, result: Result) -> None:
        if self._saves_unasked:
            self.saver.save(result, Occasion.END_OF_PASS)

    def _new_mapper(self) -> Mapper:
        parameters = self.parameters
        return Mapper(
            self.settings,
            seed=parameters.seed,
            live=True,
            resume=expanduser(parameters.resume) or None,
            localize=expanduser(parameters.localize) or None,
            initial_pose=parameters.initial_pose or None,
            on_warning=self.get_logger().warning,
            on_restart=self._keep_pass,
            on_hint=self.answer_hint,
        )

    def _take_transforms(self, message: Message) -> None:
        self.broadcaster.note_transforms(message)

    def _announce_reset(self) -> None:
        self.gate.estimate = None
        self.maps.hurry()
