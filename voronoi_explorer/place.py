"""A place: a rigid part of the map, with a frame of its own that all its content is given in."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import State
from sweep_core.geometry import compose_each, transform_points, wrap_angle
from sweep_core.registration.normals import transform_cloud
from sweep_core.registration.point_map import PointMap
from voronoi_explorer.walls import NO_WALLS, Walls, fused, placed


class Station(NamedTuple):
    """A bifurcation point that the robot has been at."""

    position: Array
    clearance: float
    exits: Array
    """(k,) directions of its branches."""
    cloud: Array
    """(n, 4) its scan."""
    miss: float
    """Metres from the point at which that scan was taken."""

    def moved(self, pose: Pose) -> "Station":
        """The station in the frame that `pose`, its present frame, is given in."""
        return self._replace(
            position=transform_points(pose, self.position[None])[0],
            exits=wrap_angle(self.exits + pose[2]),
            cloud=transform_cloud(pose, self.cloud),
        )


@dataclass
class Place:
    """What was seen from one neighbourhood."""

    walls: Walls = NO_WALLS
    stations: list[Station] = field(default_factory=list)
    viewpoints: Array = field(default_factory=lambda: np.empty((0, 3)))
    """(n, 3) the poses of the scans in `cloud`."""
    cloud: Array = field(default_factory=lambda: np.empty((0, 4)))
    _surfaces: PointMap | None = None

    @property
    def surfaces(self) -> PointMap:
        """Its scans, averaged."""
        if self._surfaces is None:
            self._surfaces = PointMap(self.cloud)
        return self._surfaces

    def has_view(self, pose: Pose, distance: float, turn: float) -> bool:
        """Whether it holds a scan taken this near to `pose`."""
        offsets = self.viewpoints - pose
        near = np.hypot(offsets[:, 0], offsets[:, 1]) < distance
        return bool((np.abs(wrap_angle(offsets[near, 2])) <= turn).any())

    def add_view(self, pose: Pose, cloud: Array) -> None:
        """Keep a scan's cloud (n, 4), taken at `pose`."""
        self.viewpoints = np.vstack([self.viewpoints, pose])
        self.cloud, self._surfaces = np.vstack([self.cloud, transform_cloud(pose, cloud)]), None

    def station_near(self, position: Array, distance: float) -> int | None:
        """The index of a station within `distance` of a position (2,)."""
        gaps = [float(np.hypot(*(station.position - position))) for station in self.stations]
        return int(np.argmin(gaps)) if gaps and min(gaps) < distance else None

    def absorb(self, other: "Place", pose: Pose, same_station: float) -> None:
        """Take in a place whose frame is at `pose` in this one."""
        self.walls = fused(self.walls, placed(other.walls, pose, np.diag([4e-4, 4e-4, 1e-4])))
        self.viewpoints = np.vstack([self.viewpoints, compose_each(pose[None], other.viewpoints)])
        self.cloud = np.vstack([self.cloud, transform_cloud(pose, other.cloud)])
        self._surfaces = None
        for station in (station.moved(pose) for station in other.stations):
            if self.station_near(station.position, same_station) is None:
                self.stations.append(station)


def places_state(places: list[Place]) -> State:
    """Places as arrays. Each list of arrays is stacked, beside the sizes of its parts."""
    stations = [station for place in places for station in place.stations]
    points = [np.array([(*s.position, s.clearance, s.miss) for s in p.stations]) for p in places]
    parts = {
        "place_lines": ([place.walls.lines for place in places], (2,)),
        "place_line_covariances": ([place.walls.covariances for place in places], (2, 2)),
        "place_line_ends": ([place.walls.ends for place in places], (2, 2)),
        "place_viewpoints": ([place.viewpoints for place in places], (3,)),
        "place_outlines": ([place.cloud.astype(np.float32) for place in places], (4,)),
        "place_stations": ([rows.reshape(-1, 4) for rows in points], (4,)),
        "station_exits": ([station.exits for station in stations], ()),
        "station_outlines": ([station.cloud.astype(np.float32) for station in stations], (4,)),
    }
    state = {}
    for name, (arrays, shape) in parts.items():
        state[name] = np.concatenate([np.empty((0, *shape), np.float32), *arrays])
        state[f"{name}_sizes"] = np.array([len(array) for array in arrays], dtype=np.int64)
    return state


def restore_places(state: State) -> list[Place]:
    """Undoes `places_state`."""

    def parts(name: str) -> list[Array]:
        return np.split(state[name].astype(np.float64), np.cumsum(state[f"{name}_sizes"]))[:-1]

    scans = iter(zip(parts("station_exits"), parts("station_outlines")))
    walls = map(Walls, *map(parts, ("place_lines", "place_line_covariances", "place_line_ends")))
    stations = [
        [Station(row[:2], row[2], *next(scans), row[3]) for row in rows]
        for rows in parts("place_stations")
    ]
    return list(map(Place, walls, stations, parts("place_viewpoints"), parts("place_outlines")))
