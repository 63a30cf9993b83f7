"""The graph of all trajectories: which component each lies in, and the joining of components."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.backend import Backend, Trajectory
from sweep_core.graph.component import Component
from sweep_core.graph.place_search import find_overlap
from sweep_core.matching.matcher import Matcher, Overlap
from sweep_core.matching.place_recognition import has_changed

_SHORTEST_MAP = 3.0  # seconds of tracking; any less is the blur of being carried


@dataclass(eq=False)
class Track:
    """A trajectory of the graph: sweeps in a row whose poses follow from each other."""

    component: Backend[Any, Any]
    first: int
    """The index of its first sweep..."""
    first_row: int = 0
    """...and that sweep's row in the component's `trajectory`."""
    cause: str = ""
    """Why it was begun in a component of its own: `lost`, `gap` or `saved`."""
    reach: float = math.inf
    """Metres that the robot can have gone since the sweep before."""
    count: int = 0
    seconds: float = 0.0
    """For which it has been tracked, as far as `is_map` needs."""
    has_changed: bool = False
    """Whether it has joined the map though much of it conflicts with that."""
    placed: Trajectory | None = None
    """Its sweeps in a map that takes in nothing. Until it has joined that, they are a guess."""

    @property
    def is_map(self) -> bool:
        """Whether it is long enough to be worth keeping by itself."""
        return self.seconds >= _SHORTEST_MAP


class MapGraph:
    """All trajectories of a run, in components. The `main` component is the map.

    Any other joins it once place recognition has placed it. Being lost starts a trajectory in a new
    component, and so does the first sweep in a saved map. Merging adds loaded ones. A frozen map
    only places the others' sweeps, as does a back end that is no `Component` but has a grid.
    """

    def __init__(
        self, main: Backend[Any, Any], is_frozen: bool = False, matcher: Matcher[Any] | None = None
    ) -> None:
        """`matcher` is for a frozen `main`, which needs only one."""
        self.main, self.is_frozen = main, is_frozen
        self.tracks = [Track(main, 0)]
        self._matcher = matcher

    @property
    def is_placed(self) -> bool:
        """Whether the newest trajectory lies in the map."""
        return self.tracks[-1].component is self.main

    @property
    def has_been_placed(self) -> bool:
        """Whether any sweep lies in the map."""
        return any(track.count for track in self.tracks if track.component is self.main)

    @property
    def has_map(self) -> bool:
        """Whether the map is a saved one, or has enough in it to come back to."""
        is_saved = any(track.cause == "saved" for track in self.tracks)
        return is_saved or sum(track.seconds for track in self.tracks) >= _SHORTEST_MAP

    def unplaced(self) -> list[Track]:
        """The trajectories that do not lie in the map."""
        return [t for t in self.tracks if t.component is not self.main and (t.count or t.is_map)]

    def begin(
        self,
        component: Backend[Any, Any],
        cause: str = "",
        reach: float = math.inf,
        taken_back: int = 0,
    ) -> None:
        """Start a trajectory, to which the last sweeps of the one before are `taken_back`."""
        last, row = self.tracks[-1], len(component.trajectory().poses)
        last.count -= taken_back
        self.tracks.append(Track(component, last.first + last.count, row, cause, reach))

    def load(self, component: Component[Any, Any]) -> None:
        """Add a saved run, with all its sweeps, as a trajectory whose place is unknown."""
        first, count = self.tracks[-1].first + self.tracks[-1].count, len(component.submap.sweeps)
        self.tracks.append(Track(component, first, cause="saved", count=count))

    def sweeps_tracked_in_map(self) -> Array:
        """The indices of the sweeps that the `main` back end has tracked itself, by its rows."""
        own = [track for track in self.tracks if track.component is self.main and not track.cause]
        ends = [track.first_row for track in own[1:]] + [own[-1].first_row + own[-1].count]
        spans = (track.first + np.arange(end - track.first_row) for track, end in zip(own, ends))
        return np.concatenate(list(spans))

    def matcher(self) -> Matcher[Any]:
        """The matcher that finds other components in the map. Raises `MapTooLargeError`."""
        if self._matcher is None and isinstance(self.main, Component):
            self._matcher = self.main.submap.matcher(self.main.poses())
        elif self._matcher is None:
            from sweep_core.matching.laser_matcher import LaserMatcher  # it loads OpenCV

            self._matcher = LaserMatcher(self.main.map().grid)
        return self._matcher

    def note_change(self) -> None:
        """Drop the `matcher`, as the map has changed since it was made."""
        if not self.is_frozen:
            self._matcher = None

    def join(self, track: Track, overlap: Overlap) -> None:
        """Make a trajectory's component part of the map, where place recognition has found it."""
        main, own = self.main, track.component
        assert isinstance(own, Component)
        if isinstance(main, Component) and not self.is_frozen:
            track.first_row = len(main.submap.sweeps)
            track.has_changed = has_changed(overlap)
            main.join(own, overlap)
            self.note_change()
        else:
            self.guess(track, overlap)
        track.component = main

    def guess(self, track: Track, overlap: Overlap) -> None:
        """Give a trajectory's sweeps their poses by an overlap, and change nothing else."""
        own = track.component
        assert isinstance(own, Component)
        track.placed = Trajectory(own.submap.moved(own.poses(), overlap), own.trajectory().tilts)

    def join_overlapping(self, tracks: list[Track]) -> bool:
        """Join each trajectory that is found in the map as that grows. True if any is."""
        count, failures = len(tracks), 0
        while failures < len(tracks):
            track, *tracks = tracks
            assert isinstance(track.component, Component)
            if overlap := find_overlap(self.matcher(), track.component.submap.keyframes()):
                self.join(track, overlap)
                failures = 0
            else:
                tracks, failures = [*tracks, track], failures + 1
        return len(tracks) < count

    def trajectory(self) -> Trajectory:
        """A pose for each sweep. That of an unplaced trajectory is in its own frame."""
        main, resting = self.main.trajectory(), self.tracks[0].first
        if len(self.tracks) == 1 and not resting:
            return main
        poses, tilts = np.zeros((2, self.tracks[-1].first + self.tracks[-1].count, 3))
        has_tilts = False
        for track in self.tracks:
            own = track.component
            path = track.placed if track.placed and len(track.placed.poses) >= track.count else None
            path = path or (main if own is self.main else own.trajectory())
            rows = np.arange(track.count)
            poses[track.first + rows] = path.poses[track.first_row + rows]
            if path.tilts is not None:
                tilts[track.first + rows], has_tilts = path.tilts[track.first_row + rows], True
        if 0 < resting < len(poses):  # the sweeps before the first trajectory were taken there
            poses[:resting], tilts[:resting] = poses[resting], tilts[resting]
        return Trajectory(poses, tilts if has_tilts else None)
