"""Draws a map's lines, landmarks, particles and graph for RViz."""

from collections.abc import Iterator

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from sweep_core.arrays import Array
from sweep_core.maps import Map

_BLUE, _ORANGE, _GREEN = (0.1, 0.35, 0.9), (0.95, 0.55, 0.1), (0.1, 0.65, 0.3)
_PURPLE, RED = (0.6, 0.2, 0.75), (0.9, 0.15, 0.15)
_ELLIPSE_SIGMAS, _ELLIPSE_SIDES = 2.0, 12
_ARROW_LENGTH = 0.15
_HEIGHT = 0.02  # above the grid, which would hide them

Colour = tuple[float, float, float]
_Layer = tuple[str, int, float, Colour, Array]  # name, type, size, colour and points


def map_markers(header: Header, mapped: Map) -> list[Marker]:
    """One marker for each kind of thing, in a namespace of its own."""
    markers = []
    for name, kind, size, colour, points in _layers(mapped):
        marker = plain_marker(header, name, kind, size, colour)
        marker.points = [Point(x=x, y=y, z=_HEIGHT) for x, y in points.reshape(-1, 2).tolist()]
        markers.append(marker)
    for landmark in mapped.markers or ():
        label = plain_marker(header, "landmark_ids", Marker.TEXT_VIEW_FACING, 0.25, _PURPLE)
        label.id, label.text = int(landmark.id), str(landmark.id)
        position = label.pose.position
        position.x, position.y, position.z = *map(float, landmark.position[:2]), 0.35
        markers.append(label)
    return markers


def plain_marker(header: Header, name: str, kind: int, size: float, colour: Colour) -> Marker:
    """An opaque one in the namespace `name`, yet to be given its points or text."""
    red, green, blue = colour
    marker = Marker(header=header, ns=name, type=kind)
    marker.color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
    marker.scale.x = marker.scale.y = marker.scale.z = size
    return marker


def _layers(mapped: Map) -> Iterator[_Layer]:
    if segments := mapped.segments:
        ends = np.array([(segment.start, segment.end) for segment in segments], dtype=float)
        yield "lines", Marker.LINE_LIST, 0.04, _BLUE, ends
        if known := [i for i, line in enumerate(segments) if line.end_covariances is not None]:
            covariances = np.array([segments[index].end_covariances for index in known])
            yield (
                "line_ellipses",
                Marker.LINE_LIST,
                0.01,
                _ORANGE,
                ellipses(ends[known], covariances),
            )
    if mapped.markers:
        places = np.array([marker.position[:2] for marker in mapped.markers], dtype=float)
        covariances = np.array([marker.covariance for marker in mapped.markers])
        yield "landmarks", Marker.CUBE_LIST, 0.12, _PURPLE, places
        yield "landmark_ellipses", Marker.LINE_LIST, 0.01, _ORANGE, ellipses(places, covariances)
    if mapped.particles is not None and len(mapped.particles):
        places, yaws = mapped.particles[:, :2], mapped.particles[:, 2]
        tips = places + _ARROW_LENGTH * np.column_stack([np.cos(yaws), np.sin(yaws)])
        yield "particles", Marker.LINE_LIST, 0.01, RED, np.hstack([places, tips])
    if mapped.graph is not None and len(mapped.graph.nodes):
        yield "graph_nodes", Marker.SPHERE_LIST, 0.1, _GREEN, mapped.graph.nodes.astype(float)
        if pieces := [np.hstack([edge[:-1], edge[1:]]) for edge in mapped.graph.edges]:
            yield "graph_edges", Marker.LINE_LIST, 0.02, _GREEN, np.vstack(pieces).astype(float)


def ellipses(centres: Array, covariances: Array) -> Array:
    """The sides (n, sides, 2, 2) of the 2σ ellipses round n points with covariances (2, 2)."""
    variances, axes = np.linalg.eigh(np.nan_to_num(covariances.reshape(-1, 2, 2)))
    radii = _ELLIPSE_SIGMAS * np.sqrt(np.maximum(variances, 0.0))
    angles = np.linspace(0.0, 2 * np.pi, _ELLIPSE_SIDES + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rims = centres.reshape(-1, 1, 2) + np.einsum("nij,nj,kj->nki", axes, radii, circle)
    return np.stack([rims[:, :-1], rims[:, 1:]], axis=2)
