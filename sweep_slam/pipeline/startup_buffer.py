"""Holds the first messages until they tell what the robot has, so that no sweep is wasted."""

import statistics
from collections import deque
from itertools import pairwise
from typing import Any

from sweep_slam.messages import Role, frame_name, stamp_of
from sweep_slam.pipeline.frames.robot_frames import Frames

_PATIENCE = 1.5  # seconds of sweeps after which what is missing is done without
_LEAD_IN = 30.0  # seconds of other messages kept from before the first sweep
_MOST_HELD = 20_000


class StartupBuffer:
    """The messages so far, each as role (None for TF), type, arrival and data."""

    def __init__(self, frames: Frames, sweep_role: Role, wants_odometry: bool) -> None:
        self.held: deque[tuple[Role | None, str, float, Any]] = deque()
        self.has_odometry_topic = False
        self._frames = frames
        self._sweep_role = sweep_role
        self._wants_odometry = wants_odometry
        self._odometry_child = ""
        self._sweeps: dict[Any, list[tuple[float, float]]] = {}  # stamp and arrival, by sensor

    @property
    def has_sweeps(self) -> bool:
        """Whether a sweep is among the messages."""
        return bool(self._sweeps)

    def hold(
        self, role: Role | None, kind: str, arrival: float, data: Any, all_heard: bool
    ) -> bool:
        """Keep a message. True when there is no reason to wait for more.

        `all_heard` if every sensor of sweeps that is expected has sent one.
        """
        self.held.append((role, kind, arrival, data))
        if role is Role.ODOMETRY:
            self.has_odometry_topic = True
            self._odometry_child = frame_name(data.child_frame_id)
        if role is self._sweep_role:
            self._frames.sensor = frame_name(data.header.frame_id)
            sweeps = self._sweeps.setdefault(getattr(data, "source", None), [])
            sweeps.append((stamp_of(data), arrival))
            return self._is_complete(sweeps, all_heard)
        if not self._sweeps:
            # A slow sweep arrives long after its first beam, and needs the odometry between.
            while self.held[0][2] < arrival - _LEAD_IN or len(self.held) > _MOST_HELD:
                self.held.popleft()
        return bool(self._sweeps) and len(self.held) > 2 * _MOST_HELD

    def _is_complete(self, sweeps: list[tuple[float, float]], all_heard: bool) -> bool:
        if len(sweeps) < 2:
            return False
        (first_stamp, first_arrival), (stamp, arrival) = sweeps[0], sweeps[-1]
        if max(abs(stamp - first_stamp), arrival - first_arrival) > _PATIENCE:
            return True
        mounted = len(self._frames.tree.lineage(self._frames.sensor)) > 1
        aided = self.has_odometry_topic or not self._wants_odometry
        paced = all_heard and min(map(len, self._sweeps.values())) > 1
        return (mounted and aided and paced and len(sweeps) > 3) or len(sweeps) > 200

    def settle_frames(self) -> None:
        """Choose the odometry and base frames from what has come."""
        self._frames.find_odometry_edge()
        self._frames.settle_base(self._odometry_child)

    def period(self, source: Any) -> float:
        """Seconds between a sensor's sweeps, or 0 if they do not tell."""
        for times in zip(*self._sweeps[source]):
            steps = [later - earlier for earlier, later in pairwise(times)]
            if steps and 0 < statistics.median_low(steps) < 60:
                return statistics.median_low(steps)
        return 0.0

    def sweep_lead(self, source: Any) -> float:
        """How far its first sweep's stamp runs ahead of its arrival.

        Other topics are aligned by their first messages, and in a fast replay the lead grows.
        """
        return next((stamp - arrival for stamp, arrival in self._sweeps[source] if stamp), 0.0)
