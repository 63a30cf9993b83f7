"""The newest transform between any two frames."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from sweep_core.arrays import Array
from sweep_slam.messages import frame_name

_Link = tuple[float, ...]  # x, y, z, then a quaternion x, y, z, w


class TransformTree:
    """Sensors are taken to be fixed to the base, so the tree keeps no history."""

    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, _Link]] = {}
        self._first: dict[str, _Link] = {}
        self._answers: dict[tuple[str, str], Array | None] = {}
        self._consulted: set[str] = set()  # the frames whose links those answers rest on

    def add(self, transform: Any) -> None:
        """Take one TransformStamped. One that is not a rigid motion is ignored."""
        shift, turn = transform.transform.translation, transform.transform.rotation
        link = (shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w)
        if math.isfinite(sum(link)) and any(link[3:]):
            parent, child = (
                frame_name(transform.header.frame_id),
                frame_name(transform.child_frame_id),
            )
            old, self._parents[child] = self._parents.get(child), (parent, link)
            self._first.setdefault(child, link)
            if old is None or old[0] != parent or (child in self._consulted and old[1] != link):
                self._answers, self._consulted = {}, set()

    def lineage(self, frame: str) -> list[str]:
        """`frame`, its parent, and so on to the root."""
        frames = [frame]
        while frame in self._parents and (frame := self._parents[frame][0]) not in frames:
            frames.append(frame)
        return frames

    def lookup(self, target: str, source: str) -> Array | None:
        """`source` in `target` as a (4, 4) matrix not to be changed, or None if unconnected."""
        if (target, source) not in self._answers:
            self._answers[target, source] = self._relative(target, source)
        return self._answers[target, source]

    def is_known(self, frame: str) -> bool:
        """Whether any transform has named it."""
        return any(frame in edge for edge in self.edges())

    def travel(self, frame: str) -> float:
        """Metres from where `frame` first was in its parent to where it is now."""
        return math.dist(self._first[frame][:3], self._parents[frame][1][:3])

    def edges(self) -> list[tuple[str, str]]:
        """Each parent and child."""
        return [(parent, child) for child, (parent, _) in self._parents.items()]

    def _relative(self, target: str, source: str) -> Array | None:
        up, down = self.lineage(source), self.lineage(target)
        for depth, frame in enumerate(up):
            if frame in down:
                return np.linalg.inv(self._chained(down[: down.index(frame)])) @ self._chained(
                    up[:depth]
                )
        return None

    def _chained(self, frames: list[str]) -> Array:
        """The first of `frames` in the parent of the last."""
        self._consulted.update(frames)
        matrix = np.eye(4)
        for frame in frames:
            link = self._parents[frame][1]
            matrix = _matrix(link[:3], Rotation.from_quat(link[3:])) @ matrix
        return matrix


@lru_cache(maxsize=16)
def mount_matrix(mount: tuple[float, ...]) -> Array:
    """x, y, z, roll, pitch, yaw as a (4, 4) matrix not to be changed."""
    return _matrix(mount[:3], Rotation.from_euler("xyz", mount[3:]))


def turned(mount: Array, angles: tuple[float, float, float]) -> Array:
    """A `mount` (4, 4), turned where it sits by roll, pitch and yaw about its parent's axes."""
    if not any(angles):
        return mount
    result = mount_matrix((0.0, 0.0, 0.0, *angles)) @ mount
    result[:, 3] = mount[:, 3]
    return result


def _matrix(position: Sequence[float], rotation: Rotation) -> Array:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotation.as_matrix(), position
    return matrix


def yaw_of(quaternion: Any) -> float:
    """The heading of a Quaternion message, which need not be normalized."""
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


OPTICAL_IN_BODY = mount_matrix((0.0, 0.0, 0.0, -math.pi / 2, 0.0, -math.pi / 2))
"""A camera's optical frame (z forward, x right) in the frame of its body (x forward, z up)."""
