"""Goes on with a saved map, once the robot's place in it has been found."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.backend import Backend, Estimate, Placement, SpatialEstimate, State, Trajectory
from sweep_core.localization import LAST_POSE
from sweep_core.localization.fixed_map import FixedMap
from sweep_core.localization.localizer import Localizer
from sweep_core.maps import Map
from sweep_core.measurements import Aid, Picture, Scan
from sweep_core.parameters import Parameters

_MOST_BYTES, _MOST_BYTES_LIVE = 400 << 20, 50 << 20  # of measurements that wait
_CATCHING_UP = 4  # waiting scans mapped for each new one, when live


class _Waiting(NamedTuple):
    measurement: Scan | Aid
    mapping: bool


class Resuming(Backend[Parameters, Scan]):
    """Holds measurements back while it searches, then hands them all to the real back end.

    Until then that back end sees nothing, so the saved map cannot come to harm.
    """

    def __init__(self, backend: Backend[Any, Scan], fixed_map: FixedMap, last_pose: Pose) -> None:
        """`backend` has been restored from the state that `fixed_map` and `last_pose` came from."""
        super().__init__(Parameters(), backend.setup)
        self.backend = backend
        self.inputs = backend.inputs  # type: ignore[misc]
        self.takes_several_lasers = backend.takes_several_lasers  # type: ignore[misc]
        self._last_pose = last_pose
        self._localizer = Localizer(fixed_map, self.setup, last_pose)
        self._waiting: deque[_Waiting] = deque()
        self._bytes = 0
        self._dropped = 0  # scans at the start that the back end will never see
        self._placed = False

    @property
    def resumed(self) -> bool:
        """Whether the back end has caught up, and now tracks by itself."""
        return self._placed and not self._waiting

    @property
    def mapping_backend(self) -> Backend[Any, Any]:
        return self.backend if self.resumed else self

    def track(self, scan: Scan) -> Estimate:
        if self.resumed:
            return self._map_scan(scan, self.mapping)
        self._hold(scan)
        estimate = self._localizer.track(scan)
        if not self._placed and self._localizer.borne_out:
            self._place()
        return self._catch_up(_CATCHING_UP if self.setup.live else None) or estimate

    def observe(self, measurement: Aid) -> None:
        if self.resumed:
            self.backend.observe(measurement)
        else:
            self._hold(measurement)

    def relocate(self, pose: Pose) -> None:
        if self._placed:
            self._catch_up(None)
            self.backend.relocate(pose)
        else:
            # What came before was taken somewhere unknown, and is no use to the map.
            while self._waiting:
                self._drop_oldest()
            self._localizer.relocate(pose)

    def finish(self) -> None:
        if not self._placed:
            self._localizer.finish()
            if self._localizer.found:
                self._place()
        self._catch_up(None)
        if self._placed:
            self.backend.finish()
            self._pass_on_warnings()
        elif len(self._localizer.trajectory().poses):
            self.warnings.append(
                "The robot never found its place in the saved map. That map is kept as it was, "
                "and the new poses are guesses. Record some metres of a part that is "
                "already mapped, or give an initial pose."
            )

    def idle(self) -> None:
        if self._placed:
            self._catch_up(None)
            self.backend.idle()
            self._pass_on_warnings()

    def trajectory(self) -> Trajectory:
        localized = self._localizer.trajectory()
        if not self._placed:
            return localized
        mapped = self.backend.trajectory()
        before, after = np.split(localized.poses, [self._dropped])
        after = after[len(mapped.poses) :]
        poses, tilts = np.vstack([before, mapped.poses, after]), mapped.tilts
        if tilts is not None:
            tilts = np.vstack([np.zeros_like(before), tilts, np.zeros_like(after)])
        return Trajectory(poses, tilts)

    def map(self) -> Map:
        return self.backend.map()

    def state(self) -> State:
        state = self.backend.state()
        return state if self._placed else {**state, LAST_POSE: self._last_pose.copy()}

    def restore(self, state: State) -> None:
        raise RuntimeError("A resumed back end has its map already.")

    def spatial_estimate(self) -> SpatialEstimate | None:
        return self.backend.spatial_estimate() if self.resumed else None

    def placement(self) -> Placement:
        return Placement(self._placed, self._localizer.placement().searches)

    def metrics(self) -> dict[str, Any]:
        return {**self.backend.metrics(), **self._localizer.metrics(), "localized": self._placed}

    def warm_up(self) -> None:
        self._localizer.warm_up()
        self.backend.warm_up()

    def _hold(self, measurement: Scan | Aid) -> None:
        self._waiting.append(_Waiting(measurement, self.mapping))
        if not self._placed:
            self._bytes += _bytes_of(measurement)
            while self._bytes > (_MOST_BYTES_LIVE if self.setup.live else _MOST_BYTES):
                self._drop_oldest()

    def _drop_oldest(self) -> None:
        measurement = self._waiting.popleft().measurement
        self._bytes -= _bytes_of(measurement)
        self._dropped += isinstance(measurement, Scan)

    def _catch_up(self, most: int | None) -> Estimate | None:
        """Map up to `most` waiting scans, if the place is known. Gives the newest one's pose."""
        if not self._placed:
            return None
        estimate, mapped = None, 0
        while self._waiting and mapped != most:
            measurement, mapping = self._waiting.popleft()
            if isinstance(measurement, Scan):
                estimate, mapped = self._map_scan(measurement, mapping), mapped + 1
            else:
                self.backend.observe(measurement)
        return None if self._waiting else estimate

    def _place(self) -> None:
        poses = self._localizer.trajectory().poses
        while self._waiting and self._dropped < self._localizer.unbroken_since:
            self._drop_oldest()
        if self._dropped:
            self.warnings.append(
                f"The first {self._dropped} scans, from before the robot found its place, "
                f"were not added to the map."
            )
        self.backend.relocate(poses[min(self._dropped, len(poses) - 1)])
        self._placed = True

    def _map_scan(self, scan: Scan, mapping: bool) -> Estimate:
        self.backend.mapping = mapping
        estimate = self.backend.track(scan)
        self._pass_on_warnings()
        return estimate

    def _pass_on_warnings(self) -> None:
        self.warnings += self.backend.warnings
        self.backend.warnings.clear()


def _bytes_of(measurement: Scan | Aid) -> int:
    """Roughly."""
    if isinstance(measurement, Scan):
        return 1000 + 60 * len(measurement.points)
    return measurement.pixels.nbytes if isinstance(measurement, Picture) else 500
