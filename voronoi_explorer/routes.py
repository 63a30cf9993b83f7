"""Chooses which branches of the diagram to take."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from sweep_core.arrays import Array, Pose
from voronoi_explorer.diagram import Diagram
from voronoi_explorer.floor import OPEN_SPACE, WALL_SIGHT

_LOOK_AHEAD = (0.3, 0.6)  # metres, in the narrowest and the widest places
_BARRIER_RADIUS, _BARRIER_AHEAD = 0.25, 0.42
_SAME_EXIT, _LOYALTY = 1.5, 2.0  # an exit this near the last one seems this much closer
_OPEN_SPACE_PENALTY = 30.0  # metres: the middle of a hall, where only the wheels guide, comes last
_CUT_CLEARANCE = 1.0
_FORK_REACH, _ASTRAY = 0.4, 1.2


class Route:
    """A run of branches, and how far along it the robot is. It only says which way they lie."""

    def __init__(self, diagram: Diagram, cells: list[int]) -> None:
        self.points = diagram.points[cells]
        self._clearance = diagram.clearance[cells]
        self._is_fork = np.diff(diagram.links.indptr)[cells] > 2
        if self._clearance[0] > WALL_SIGHT:
            self._cut_across()
        steps = np.hypot(*np.diff(self.points, axis=0).T)
        self._along = np.concatenate([[0.0], np.cumsum(steps)])
        self._at = 0

    @property
    def covered(self) -> float:
        """Metres behind the robot."""
        return float(self._along[self._at])

    @property
    def remaining(self) -> float:
        """Metres ahead of it."""
        return float(self._along[-1]) - self.covered

    def advance(self, position: Array) -> bool:
        """Note where the robot is. False if that is nowhere near, as after a relocation."""
        window = self.points[self._at : self._index_ahead(1.0) + 1] - position
        self._at += int(np.hypot(window[:, 0], window[:, 1]).argmin())
        return math.dist(self.points[self._at], position) < _ASTRAY

    def way(self, pose: Pose) -> float:
        """The bearing, from the robot, of the branch to be on."""
        reach = min(max(0.8 * self._clearance[self._at], _LOOK_AHEAD[0]), _LOOK_AHEAD[1])
        x, y = self.points[self._index_ahead(reach)] - pose[:2]
        return math.remainder(math.atan2(y, x) - pose[2], math.tau)

    def fork_ahead(self) -> Array | None:
        """The position of a bifurcation point that the robot is about to reach."""
        forks = np.flatnonzero(self._is_fork[self._at : self._index_ahead(_FORK_REACH)])
        return self.points[self._at + forks[0]] if len(forks) else None

    def just_ahead(self) -> Array:
        """The position at which to bar the branch, if the robot cannot go on."""
        return self.points[self._index_ahead(_BARRIER_AHEAD)]

    def _cut_across(self) -> None:
        """No wall is near enough to steer by, so leave the robot's free circle in a line."""
        away = np.hypot(*(self.points - self.points[0]).T)
        last = np.flatnonzero(away < self._clearance[0] - _CUT_CLEARANCE)[-1]
        count = int(away[last] / 0.05) + 1
        line = np.linspace(self.points[0], self.points[last], count, endpoint=False)
        self.points = np.vstack([line, self.points[last:]])
        self._clearance = np.append(np.full(count, self._clearance[0]), self._clearance[last:])
        self._is_fork = np.append(np.zeros(count, dtype=bool), self._is_fork[last:])

    def _index_ahead(self, distance: float) -> int:
        return min(int(np.searchsorted(self._along, self.covered + distance)), len(self._along) - 1)


@dataclass
class Planner:
    """Finds routes from a diagram's first stop, and remembers what did not work."""

    barriers: list[Array] = field(default_factory=list)
    """Positions at which a branch proved to be blocked."""
    _last_exit: Array | None = None

    def to_nearest_exit(self, diagram: Diagram) -> Route | None:
        """The route to the nearest unexplored exit that can be reached."""
        distances, previous = self._search(diagram)
        ends = diagram.points[diagram.frontiers]
        costs = distances[diagram.frontiers]
        costs[diagram.clearance[diagram.frontiers] > OPEN_SPACE] += _OPEN_SPACE_PENALTY
        if self._last_exit is not None:
            costs[_within(ends, [self._last_exit], _SAME_EXIT)] -= _LOYALTY
        if not np.isfinite(costs).any():
            return None
        self._last_exit = ends[costs.argmin()]
        return _route(diagram, previous, int(diagram.frontiers[costs.argmin()]))

    def to_stop(self, diagram: Diagram, stop: int) -> Route | None:
        """The route to one of the diagram's stops, if no barrier cuts it off."""
        distances, previous = self._search(diagram)
        end = int(diagram.stops[stop])
        return _route(diagram, previous, end) if math.isfinite(distances[end]) else None

    def _search(self, diagram: Diagram) -> tuple[Array, Array]:
        links = diagram.links.tocoo()
        barred = _within(diagram.points, self.barriers, _BARRIER_RADIUS)
        usable = ~barred[links.col] | barred[links.row]  # a robot inside a barrier may leave it
        ends = (links.row[usable], links.col[usable])
        graph = sparse.csr_matrix((links.data[usable], ends), shape=links.shape)
        return dijkstra(graph, indices=int(diagram.stops[0]), return_predecessors=True)


def _route(diagram: Diagram, previous: Array, end: int) -> Route:
    cells = [end]
    while previous[cells[-1]] >= 0:
        cells.append(int(previous[cells[-1]]))
    return Route(diagram, cells[::-1])


def _within(points: Array, centres: list[Array], radius: float) -> Array:
    offsets = points[:, None] - np.reshape(centres, (-1, 2))
    return (np.hypot(offsets[..., 0], offsets[..., 1]) < radius).any(axis=1)
