"""Places: rigid submaps, each with a frame of its own that follows the corrected path."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.backend import State
from sweep_core.geometry import between, compose_each, transform_points, wrap_angle
from voronoi_explorer.walls import NO_WALLS, WallSegments, fused, placed

SAME_VERTEX = 0.5
"""Metres within which two bifurcation points are one."""
FRAME_COVARIANCE = np.diag([0.02, 0.02, 0.01]) ** 2
"""Of a place's frame, seen from a neighbour's."""

_KEYS_IN_FORMAT_1 = ("graph_poses", "graph_ends")  # its places were the nodes of the pose graph
_HYSTERESIS = 0.5  # metres by which another place must be nearer


class Vertex(NamedTuple):
    """A vertex of the Voronoi diagram, or bifurcation point, that the robot has been at."""

    position: Array
    clearance: float
    exits: Array
    """(k,) directions of its branches."""
    miss: float
    """Metres from the point at which it was measured."""

    def moved(self, pose: Pose) -> "Vertex":
        """The vertex in the frame that `pose`, its present frame, is given in."""
        position = transform_points(pose, self.position[None])[0]
        return self._replace(position=position, exits=wrap_angle(self.exits + pose[2]))


@dataclass
class Place:
    """What was seen from one neighbourhood, in its frame."""

    anchor: int
    """The number of a recorded pose."""
    offset: Pose
    """The frame, seen from that pose."""
    walls: WallSegments = NO_WALLS
    vertices: list[Vertex] = field(default_factory=list)
    links: set[int] = field(default_factory=set)
    """The places that the robot has passed to or from."""

    def vertex_near(self, position: Array) -> int | None:
        """The index of the vertex at a position (2,), if there is one."""
        gaps = [math.dist(vertex.position, position) for vertex in self.vertices]
        return int(np.argmin(gaps)) if gaps and min(gaps) < SAME_VERTEX else None


class SubmapGraph:
    """The places, by numbers that they keep. Poses are in the map frame."""

    def __init__(self, radius: float) -> None:
        self.places: dict[int, Place] = {}
        self.frames: dict[int, Pose] = {}
        self.current: int | None = None
        """Where the robot is. None at the start, and when it has been put somewhere."""
        self.revisits = self.merges = 0
        self._radius = radius

    def refresh(self, poses: Array) -> None:
        """Bring `frames` up to date with the recorded `poses`."""
        anchors = poses[[place.anchor for place in self.places.values()]]
        offsets = np.array([place.offset for place in self.places.values()]).reshape(-1, 3)
        self.frames = dict(zip(self.places, compose_each(anchors, offsets)))

    def nearby(self) -> list[int]:
        """The current place, and those linked to it."""
        return [] if self.current is None else [self.current, *self.places[self.current].links]

    def follow(self, pose: Pose, anywhere: bool) -> bool:
        """Pass to the nearest linked place, or to any. False if the robot has outrun them all."""
        numbers = list(self.places) if anywhere or self.current is None else self.nearby()
        position = pose[:2].tolist()
        distances = {n: math.dist(self.frames[n].tolist()[:2], position) for n in numbers}
        nearest = min(distances, key=distances.__getitem__, default=None)
        if nearest is None or distances[nearest] >= self._radius:
            return False
        if self.current is None:
            self.current = nearest
        elif distances[nearest] < distances[self.current] - _HYSTERESIS:
            self._enter(self.current, nearest)
        return True

    def begin_place(self, anchor: int, offset: Pose, pose: Pose) -> None:
        """Start an empty place at `pose`, which is `offset` from a recorded one."""
        number = max(self.places, default=-1) + 1
        self.places[number], self.frames[number] = Place(anchor, offset), pose
        if self.current is not None:
            self._link(self.current, number)
        self.current = number

    def take(self, other: "SubmapGraph", numbers: Array, poses: Array) -> None:
        """Add another's places, whose poses have those `numbers` among all `poses` here."""
        first = max(self.places, default=-1) + 1
        for number, place in other.places.items():
            links = {first + link for link in place.links}
            self.places[first + number] = replace(
                place, anchor=int(numbers[place.anchor]), links=links
            )
        self.refresh(poses)
        for guest in [number for number in self.places if number >= first]:
            offsets = {
                n: between(self.frames[n], self.frames[guest]) for n in self.places if n < first
            }
            host = min(offsets, key=lambda n: math.hypot(*offsets[n][:2]), default=None)
            if host is not None and math.hypot(*offsets[host][:2]) < self._radius:
                self._merge(host, guest, offsets[host])

    def _enter(self, left: int, entered: int) -> None:
        """On a revisit, two places that overlap become one (section III-C)."""
        self.current = entered
        if entered in self.places[left].links:
            return
        self.revisits += 1
        self._link(left, entered)
        host, guest = sorted((left, entered))
        offset = between(self.frames[host], self.frames[guest])
        if math.hypot(*offset[:2]) < self._radius:
            self._merge(host, guest, offset)

    def _merge(self, host: int, guest: int, offset: Pose) -> None:
        place, other = self.places[host], self.places.pop(guest)
        place.walls = fused(place.walls, placed(other.walls, offset, FRAME_COVARIANCE))
        moved = [vertex.moved(offset) for vertex in other.vertices]
        place.vertices += [v for v in moved if place.vertex_near(v.position) is None]
        for number in other.links:
            self.places[number].links.discard(guest)
            if number != host:
                self._link(host, number)
        del self.frames[guest]
        self.current, self.merges = host, self.merges + 1

    def _link(self, a: int, b: int) -> None:
        self.places[a].links.add(b)
        self.places[b].links.add(a)

    def state(self) -> State:
        """The places, numbered afresh. Each list of arrays is stacked, beside its parts' sizes."""
        numbers, places = list(self.places), list(self.places.values())
        rows = [[(*v.position, v.clearance, v.miss) for v in place.vertices] for place in places]
        parts = {
            "place_lines": ([place.walls.lines for place in places], (2,)),
            "place_line_covariances": ([place.walls.covariances for place in places], (2, 2)),
            "place_line_ends": ([place.walls.ends for place in places], (2, 2)),
            "place_stations": ([np.reshape(row, (-1, 4)) for row in rows], (4,)),
            "station_exits": ([v.exits for place in places for v in place.vertices], ()),
        }
        links = [(a, b) for a in numbers for b in sorted(self.places[a].links) if a < b]
        state = {
            "place_frames": np.reshape([self.frames[n] for n in numbers], (-1, 3)),
            "place_links": np.searchsorted(numbers, np.reshape(links, (-1, 2))),
        }
        for name, (arrays, shape) in parts.items():
            state[name] = np.concatenate([np.empty((0, *shape)), *arrays])
            state[f"{name}_sizes"] = np.array([len(array) for array in arrays], dtype=np.int64)
        return state

    def restore(self, state: State, poses: Array) -> None:
        """Take what `state` gave, and anchor each place to the nearest of the restored `poses`."""

        def parts(name: str) -> list[Array]:
            return np.split(state[name].astype(float), np.cumsum(state[f"{name}_sizes"]))[:-1]

        if not len(poses):
            return
        keys = ("place_frames", "place_links")
        frames, links = (state[k] for k in (keys if keys[0] in state else _KEYS_IN_FORMAT_1))
        exits, lines = iter(parts("station_exits")), ("lines", "line_covariances", "line_ends")
        walls = map(WallSegments, *(parts(f"place_{name}") for name in lines))
        contents = zip(frames, walls, parts("place_stations"), strict=True)
        for number, (frame, own, rows) in enumerate(contents):
            anchor = int(np.hypot(*(poses[:, :2] - frame[:2]).T).argmin())
            vertices = [Vertex(row[:2], row[2], next(exits), row[3]) for row in rows]
            self.places[number] = Place(anchor, between(poses[anchor], frame), own, vertices)
        for a, b in links.tolist():
            self._link(a, b)
        self.refresh(poses)
