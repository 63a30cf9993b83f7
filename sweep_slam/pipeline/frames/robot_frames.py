"""Works out which frames are the robot's, and where its sensors sit."""

from collections.abc import Callable

from sweep_core.arrays import Array
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.transform_tree import TransformTree, mount_matrix
from sweep_slam.pipeline.parameters import UNSET_MOUNT, FrameParameters

_USUAL_BASES = ("base_footprint", "base_link")
_WORLDS = ("map", "world")


class Frames:
    """The robot's frames. A name is empty until it is known."""

    def __init__(self, parameters: FrameParameters, warn: Callable[[str], None]) -> None:
        self.tree = TransformTree()
        self.sensor = ""
        """The frame of the sweeps."""
        self._warn = warn
        self.choose_again(parameters)

    def choose_again(self, parameters: FrameParameters) -> None:
        """Forget which frames were taken for the base and for odometry."""
        self.base = frame_name(parameters.base)
        self.odometry = frame_name(parameters.odometry)
        self.odometry_edge: tuple[str, str] | None = None
        """The parent and child of the transform that carries odometry, if TF has one."""
        self._assumed: set[str] = set()

    def find_odometry_edge(self) -> None:
        """Look for odometry in the tree: above the sensor, or else the only one there is."""
        edges = [
            (parent, child)
            for parent, child in self.tree.edges()
            if self._is_odometry(parent) and not self._is_odometry(child)
        ]
        own = self.tree.lineage(self.sensor) + self.tree.lineage(self.base)
        prefix = self.sensor.rpartition("/")[0]
        chosen = [edge for edge in edges if edge[1] in own] or [
            edge for edge in edges if edge[1].rpartition("/")[0] == prefix
        ]
        if len(chosen) > 1:
            chosen = [edge for edge in chosen if _leaf(edge[1]) in _USUAL_BASES][:1]
        if chosen:
            self.odometry_edge = chosen[0]
            self.odometry = chosen[0][0]

    def settle_base(self, odometry_child: str) -> None:
        """Choose the base frame, given the child frame of the odometry topic, if any."""
        lineage = self.tree.lineage(self.sensor)
        usual = [frame for name in _USUAL_BASES for frame in lineage if _leaf(frame) == name]
        by_edge = self.odometry_edge[1] if self.odometry_edge else ""
        candidates = [frame for frame in (odometry_child, by_edge, *usual) if frame]
        connected = [f for f in candidates if self.tree.lookup(f, self.sensor) is not None]
        own = "" if self.is_fixed(self.sensor) else self.sensor
        self.base = self.base or (*connected, *candidates, own or "base_link")[0]

    def mount(self, frame: str, fallback: tuple[float, ...], key: str) -> Array:
        """`frame` in the base (4, 4): from TF, or else from the parameter called `key`."""
        found = self.tree.lookup(self.base, frame) if frame != self.base else None
        if found is not None:
            self._assumed.discard(frame)
            return found
        if fallback == UNSET_MOUNT and frame != self.base and frame not in self._assumed:
            self._assumed.add(frame)
            self._warn(
                f"There is no transform from '{self.base}' to '{frame}', so that sensor is taken "
                f"to sit at the base, facing forward. Publish the transform or set {key}."
            )
        return mount_matrix(fallback)

    def is_fixed(self, frame: str) -> bool:
        """Whether a frame stays in the world while the base moves."""
        return frame != self.base and (self._is_odometry(frame) or _leaf(frame) in _WORLDS)

    def is_on_base(self, frame: str) -> bool:
        """Whether transforms join a frame to the base, by a way that stays on the robot."""
        own, base = self.tree.lineage(frame), self.tree.lineage(self.base)
        joint = next((link for link in own if link in base), None)
        return joint is not None and not self.is_fixed(joint)

    @staticmethod
    def is_usual_base(frame: str) -> bool:
        """Whether it is named as a base is."""
        return _leaf(frame) in _USUAL_BASES

    def _is_odometry(self, frame: str) -> bool:
        return frame == self.odometry if self.odometry else "odom" in _leaf(frame).lower()


def _leaf(frame: str) -> str:
    return frame.rpartition("/")[2]
