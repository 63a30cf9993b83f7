"""The hybrid map as the application sees it."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sweep_core.arrays import Array
from sweep_core.geometry import transform_points
from sweep_core.maps import Graph, Map, Raster, Segment
from voronoi_explorer.diagram import diagram_of
from voronoi_explorer.places import FRAME_COVARIANCE, SAME_VERTEX, SubmapGraph
from voronoi_explorer.topology import Topology, topology_of
from voronoi_explorer.walls import NO_WALLS, fused, placed


class HybridMap(Map):
    """Like the grid, its graph and segments are worked out on first use, on any thread."""

    def __init__(
        self,
        draw: Callable[[], Raster],
        trail: Array,
        submaps: SubmapGraph,
        radius: float,
        explored: Topology | None = None,
    ) -> None:
        """`trail` (n, 3) is where a robot that needs `radius` of clearance has been.

        The graph is the one that was `explored`, or else the grid's.
        """
        self.__dict__.update(draw_grid=draw)  # a Map is frozen
        self._radius, self._trail, self._explored = radius, trail[:, :2], explored
        self._places = {
            number: (submaps.frames[number], place.walls, list(place.vertices), sorted(place.links))
            for number, place in submaps.places.items()
        }

    @cached_property
    def segments(self) -> list[Segment]:  # type: ignore[override]
        """The places' walls, fused into one map."""
        walls = NO_WALLS
        for frame, own, *_ in self._places.values():
            walls = fused(walls, placed(own, frame, FRAME_COVARIANCE))
        return [Segment(start, end) for start, end in walls.ends]

    @cached_property
    def topology(self) -> dict[str, Any]:  # type: ignore[override]
        """The content of `topology.json`."""
        graph = self._explored or topology_of(
            diagram_of(self.grid, self._radius, self._trail) if self._places else None
        )
        places = [self._described(number) for number in self._places]
        visited = [s["position"] for place in places for s in place["bifurcations"]]
        origins = [place["pose"][:2] for place in places]
        for node in graph.nodes:
            node["place"] = places[_distances(origins, node["position"]).argmin()]["id"]
            node["visited"] = bool((_distances(visited, node["position"]) < SAME_VERTEX).any())
        return {"nodes": graph.nodes, "edges": graph.edges, "places": places, "loops": graph.loops}

    @cached_property
    def graph(self) -> Graph:  # type: ignore[override]
        """The same graph, to be drawn."""
        nodes = np.array([node["position"] for node in self.topology["nodes"]]).reshape(-1, 2)
        return Graph(nodes, [np.array(edge["path"]) for edge in self.topology["edges"]])

    def _described(self, number: int) -> dict[str, Any]:
        frame, walls, vertices, links = self._places[number]
        return {
            "id": number,
            "pose": frame.round(4).tolist(),
            "links": links,
            "segments": walls.ends.round(3).tolist(),
            "bifurcations": [
                {
                    "position": transform_points(frame, s.position[None])[0].round(3).tolist(),
                    "exits": [round(math.remainder(e + frame[2], math.tau), 3) for e in s.exits],
                }
                for s in vertices
            ],
        }


def _distances(points: Array | list[list[float]], position: list[float]) -> Array:
    return np.hypot(*(np.reshape(points, (-1, 2)) - position).T)
