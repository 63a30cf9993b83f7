"""Goes on in a new submap when the track is lost, and joins that to the map once it is placed.

A submap is a second back end, whose frame goes on from the last pose, so the pose never jumps
unless it is to a place that is proved.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import Backend, Estimate, Status, Trajectory
from sweep_core.graph_backend import GraphBackend
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.measurements import Aid, Sweep
from sweep_core.submaps.breaks import Break, BreakDetector
from sweep_core.submaps.contract import Join, JoinableBackend, Search, Site
from sweep_core.warm_up import warm_up_scans

STATUS_CODES = {status: code for code, status in enumerate(Status)}

_SHORTEST_MAP = 3.0  # seconds of tracking; any less is the blur of being carried


@dataclass(eq=False)
class Stretch:
    """Scans in a row that one back end has tracked."""

    backend: Backend[Any, Any]
    first: int
    """The number of the first, among all scans..."""
    first_row: int = 0
    """...and in the back end's trajectory."""
    cause: str = ""
    """Why a submap was begun, as in a `Break`; empty for the map itself."""
    reach: float = math.inf
    """As in that `Break`."""
    count: int = 0
    seconds: float = 0.0
    numbers: Array | None = None
    """Of a submap's poses in the map, once it has joined that."""
    tilts: Array | None = None

    @property
    def is_placed(self) -> bool:
        """Whether its poses are in the map's frame."""
        return not self.cause or self.numbers is not None

    @property
    def is_map(self) -> bool:
        """Whether it is long enough to be worth keeping by itself."""
        return self.seconds >= _SHORTEST_MAP


class Recovery:
    """Stands between the application and the `main` back end."""

    def __init__(
        self, main: Backend[Any, Any], new_submap: Callable[[], Backend[Any, Any]]
    ) -> None:
        """`new_submap` makes a back end of the same kind, with no map."""
        self.main = main
        self.stretches = [Stretch(main, 0)]
        self.statuses = bytearray()
        """The `STATUS_CODES` of each scan, in its own submap."""
        self.bridged: list[int] = []
        self.guessed: list[int] = []
        """The scans after a gap at which no submap could be begun: those whose poses odometry or
        the scan before bears out, and the others."""
        self.own: Estimate | None = None
        """The newest scan in its submap; `LOST` if its pose does not follow from the last."""
        self._new_submap, self._breaks = new_submap, BreakDetector()
        self._rows = 0  # in the trajectory of `main`
        self._site: Site | None = None
        self._search: Search | None = None
        self._break: Break | None = None  # that the search began with

    @property
    def active(self) -> Backend[Any, Any]:
        """The back end that tracks now."""
        return self.stretches[-1].backend

    def track(self, sweep: Sweep, draws: bool = True) -> Estimate:
        """Take the next sweep. While the place is being sought, the estimate is `LOST`."""
        stretches = len(self.stretches)
        if (gap := self._breaks.before(sweep)) and self._prepare_to_break():
            self._begin_submap(gap)
            gap = None
        estimate = self._give(sweep, draws)
        if gap:
            is_bridged = self._breaks.bears_out(sweep, estimate.pose) or gap.covariance is not None
            (self.bridged if is_bridged else self.guessed).append(len(self.statuses) - 1)
        if estimate.status is not Status.LOST and sweep.has_returns:
            self.stretches[-1].seconds += self._breaks.period
        if (lost := self._breaks.after(sweep, estimate)) and self._prepare_to_break():
            self._begin_submap(lost)
            for earlier in lost.sweeps:
                estimate = self._give(earlier, draws)
            self._breaks.resume(estimate.pose)
        if self._search is not None and (join := self._search.poll(sweep.time)):
            estimate = replace(estimate, pose=self._join_active(join))
        self.own = (
            estimate if stretches == len(self.stretches) else replace(estimate, status=Status.LOST)
        )
        return estimate if self._search is None else replace(estimate, status=Status.LOST)

    def observe(self, measurement: Aid) -> None:
        """Take any other measurement."""
        self.main.observe(measurement)
        if self.active is not self.main:
            self.active.observe(measurement)

    def relocate(self, pose: Pose) -> None:
        """The user knows where the robot is, which ends the search."""
        self._conclude(pose)
        self._end_search(pose)
        self._breaks.forget()
        self.main.relocate(pose)

    def idle(self) -> None:
        """As a back end's."""
        self._conclude()
        self.active.idle()

    def finish(self) -> None:
        """Complete the work of every submap, and look for those that are left in the final map."""
        for stretch in self.unplaced():
            stretch.backend.finish()
        self._conclude()
        self.main.finish()
        self._join_earlier()

    def unplaced(self) -> list[Stretch]:
        """The submaps that have not joined the map."""
        return [stretch for stretch in self.stretches if stretch.count and not stretch.is_placed]

    def trajectory(self) -> Trajectory:
        """A pose for each sweep. That of an unplaced submap is in its own frame."""
        main = self.main.trajectory()
        if len(self.stretches) == 1:
            return main
        poses, tilts = np.zeros((2, len(self.statuses), 3))
        for stretch in self.stretches:
            if stretch.numbers is not None:
                path = Trajectory(self._map.poses()[stretch.numbers], stretch.tilts)
            else:
                path = stretch.backend.trajectory() if stretch.cause else main
            rows = np.arange(stretch.count)
            poses[stretch.first + rows] = path.poses[stretch.first_row + rows]
            if path.tilts is not None:
                tilts[stretch.first + rows] = path.tilts[stretch.first_row + rows]
        return Trajectory(poses, None if main.tilts is None else tilts)

    def warm_up(self) -> None:
        """Compile every kernel, as a node must before it may be lost."""
        self.main.warm_up()
        if isinstance(graph := self._new_submap(), GraphBackend) and graph.closes_loops:
            twin = Recovery(graph, self._new_submap)
            scans = [replace(scan, odometry=None) for scan in warm_up_scans(18)]
            for scan in (*scans, replace(scans[0], time=60.0)):
                twin.track(scan)
            twin.finish()

    def metrics(self) -> dict[str, int]:
        """Counts for `run.json`."""
        joined = sum(stretch.numbers is not None for stretch in self.stretches)
        return {"submaps_joined": joined, "submaps_unplaced": len(self.unplaced())}

    @property
    def _map(self) -> JoinableBackend[Any, Any]:
        backend = self.main.mapping_backend
        assert isinstance(backend, JoinableBackend)
        return backend

    def _prepare_to_break(self) -> bool:
        """False if there is no map to come back to."""
        backend = self.main.mapping_backend
        if not (isinstance(backend, JoinableBackend) and self.main.mapping):
            return False
        has_map = backend.restored or sum(s.seconds for s in self.stretches) >= _SHORTEST_MAP
        if self._site is None and has_map and backend.setup.loop_closure:
            self.main.idle()
            with suppress(MapTooLargeError):
                self._site = backend.site()
        return self._site is not None

    def _give(self, sweep: Sweep, draws: bool) -> Estimate:
        stretch, mapping = self.stretches[-1], self.main.mapping
        try:
            stretch.backend.mapping = mapping and draws
            self.own = stretch.backend.track(sweep)
        finally:
            self.main.mapping = mapping
        stretch.count, self._rows = stretch.count + 1, self._rows + (not stretch.cause)
        self.statuses.append(STATUS_CODES[self.own.status])
        return self.own

    def _begin_submap(self, broken: Break) -> None:
        assert self._site is not None
        last = self.stretches[-1]
        taken_back = min(len(broken.sweeps), last.count)
        last.count -= taken_back
        del self.statuses[len(self.statuses) - taken_back :]
        submap = self._new_submap()
        submap.relocate(broken.pose)
        self.stretches.append(
            Stretch(submap, len(self.statuses), cause=broken.cause, reach=broken.reach)
        )
        if last.is_map and not last.is_placed:  # then the pose is not in the map's frame
            broken = broken._replace(reach=math.inf)
        self._search, self._break = self._site.search(submap, broken), broken
        self._map.interruptions += 1
        self.main.warnings.append(broken.warning)

    def _conclude(self, given: Pose | None = None) -> None:
        if self._search is not None and (join := self._search.conclude(given)):
            self._join_active(join)

    def _join(self, stretch: Stretch, join: Join) -> None:
        stretch.numbers, stretch.tilts = join(), stretch.backend.trajectory().tilts
        stretch.backend = self.main

    def _join_active(self, join: Join) -> Pose:
        stretch, submap = self.stretches[-1], self.active
        self._join(stretch, join)
        pose: Pose = self._map.poses()[stretch.numbers][-1]
        self._end_search(pose)
        self._map.go_on_from(pose, submap)
        return pose

    def _end_search(self, pose: Pose) -> None:
        if self.stretches[-1].cause:
            self.stretches.append(Stretch(self.main, len(self.statuses), self._rows))
        self._search = self._site = None
        self._breaks.resume(pose)

    def _join_earlier(self) -> None:
        """What has been mapped since a submap ended may overlap it."""
        last_placed = max(stretch.first for stretch in self.stretches if stretch.is_placed)
        earlier = [s for s in self.unplaced() if s.is_map and s.first < last_placed]
        for stretch in earlier:
            if (
                self._prepare_to_break()
                and self._site
                and (join := self._site.prove(stretch.backend))
            ):
                self._join(stretch, join)
                self._site = None
                self._go_on()
        if self._search is None:
            self._site = None

    def _go_on(self) -> None:
        """More sweeps may follow, though the map has changed."""
        if self._search is None:
            self.main.relocate(self.trajectory().poses[-1])
        elif self._prepare_to_break() and self._site and self._break:
            self._search = self._site.search(self.active, self._break)
