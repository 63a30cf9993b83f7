"""Finds ArUco markers in a picture, as range and bearing from the camera."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import cv2
import numpy as np

from fastslam_lines.landmarks import MARKER
from fastslam_lines.parameters import MarkerParameters
from sweep_core.arrays import Array, Pose
from sweep_core.lines import fit_line
from sweep_core.measurements import Picture

# Range comes from a marker's size in the picture, so its error grows with the square. A print's
# true size and the focal length are good to a per cent or two, and that does not average out.
_RANGE_NOISE, _SIDE_NOISE = 0.1, 1.0  # as a share of the range, and in pixels
_BEARING_NOISE = 0.01  # radians
_LEAST_NOISE = 0.005  # metres
_EDGE_REACH, _EDGE_REACH_PIXELS = 0.1, (2.0, 4.0)  # searched either side of an edge
_FARTHEST_SHIFT = 4.0  # pixels
_UNIT_CORNERS = np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0], [0.5, -0.5, 0], [-0.5, -0.5, 0]])


class Detection(NamedTuple):
    """A marker in the plane, in the base frame's axes at the picture's time."""

    id: int
    range: float
    bearing: float
    camera: Array
    """(2,) where range and bearing are measured from."""
    height: float
    """Metres above the camera. With range and bearing, it places the marker in space."""
    range_deviation: float
    side_deviation: float
    """Metres across the line of sight."""

    def as_record(self, base: Pose) -> tuple[float, ...]:
        """The fields of a `MARKER` for this detection, made with the base at `base`."""
        ray = np.exp(1j * (base[2] + self.bearing))
        camera = complex(*base[:2]) + complex(*self.camera) * np.exp(1j * base[2])
        place, c, s = camera + self.range * ray, ray.real, ray.imag
        along, across = self.range_deviation**2, self.side_deviation**2
        xx, yy = c * c * along + s * s * across, s * s * along + c * c * across
        fields = (place.real, place.imag, xx, c * s * (along - across), yy)
        return fields + (0.0,) * (len(MARKER.names or ()) - len(fields))


class MarkerDetector:
    """Detects the markers of one dictionary."""

    def __init__(self, parameters: MarkerParameters) -> None:
        self._parameters = parameters
        self._find_corners = _corner_finder(parameters.dictionary)

    def detect(self, picture: Picture) -> list[Detection]:
        """The markers within range. An id that shows twice is no landmark, and is left out."""
        corners, found = self._find_corners(picture.pixels)[:2]
        ids = [] if found is None else found.ravel().tolist()
        located = (self._locate(i, c, picture) for i, c in zip(ids, corners) if ids.count(i) == 1)
        return [detection for detection in located if detection]

    def _locate(self, marker_id: int, corners: Array, picture: Picture) -> Detection | None:
        size = self._parameters.size_of(marker_id)
        solved, _, position = cv2.solvePnP(
            _UNIT_CORNERS * size,
            _on_edges(picture.pixels, corners.reshape(4, 2).astype(np.float64)),
            picture.camera_matrix,
            picture.distortion,
            flags=cv2.SOLVEPNP_IPPE_SQUARE,
        )
        distance = float(np.linalg.norm(position)) if solved else math.nan
        if not 0 < distance <= self._parameters.max_range:
            return None
        x, y, z = (picture.mount[:3, :3] @ position.ravel()).tolist()
        pixels = picture.camera_matrix[0, 0] * size / distance
        depth_noise = distance * (_RANGE_NOISE + _SIDE_NOISE / pixels)
        side_noise = distance * _BEARING_NOISE + _LEAST_NOISE
        planar = math.hypot(x, y)
        range_noise = math.hypot(depth_noise * planar / distance, side_noise)
        camera = picture.mount[:2, 3]
        return Detection(marker_id, planar, math.atan2(y, x), camera, z, range_noise, side_noise)


def _on_edges(pixels: Array, corners: Array) -> Array:
    """Clockwise `corners` (4, 2), moved to where lines fitted to the four edges cross.

    Blur rounds a corner inwards, which makes a small marker seem farther. It moves no edge.
    """
    lines = np.array([_edge(pixels, corners[k], corners[(k + 1) % 4]) for k in range(4)])
    crossings = np.cross(np.roll(lines, 1, axis=0), lines)
    refined = crossings[:, :2] / crossings[:, 2:]
    return refined if np.abs(refined - corners).max() < _FARTHEST_SHIFT else corners


def _edge(pixels: Array, start: Array, end: Array) -> Array:
    """The homogeneous line (3,) of the rise from black to white near one side of a marker."""
    length = math.dist(start, end)
    outward = np.array([end[1] - start[1], start[0] - end[0]]) / length
    steps = np.linspace(-1, 1, 13) * np.clip(_EDGE_REACH * length, *_EDGE_REACH_PIXELS)
    places = start + np.linspace(0.12, 0.88, 16)[:, None] * (end - start)
    samples = (places[:, None] + steps[:, None] * outward).astype(np.float32)
    profiles = cv2.remap(pixels, samples, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    rises = np.maximum(np.diff(profiles.astype(float)), 0) ** 2 + 1e-9
    strengths = rises.sum(axis=1)
    offsets = rises @ (steps[1:] + steps[:-1]) / (2 * strengths)
    rho, alpha = fit_line(places + offsets[:, None] * outward, 1 / strengths)[0]
    return np.array([math.cos(alpha), math.sin(alpha), -rho])


def ids_in(pixels: Array, dictionary: str) -> list[int]:
    """The ids of that dictionary's markers in a picture."""
    found = _corner_finder(dictionary)(pixels)[1]
    return [] if found is None else found.ravel().tolist()


@cache
def _corner_finder(name: str) -> Callable[[Array], Any]:
    """OpenCV's detector, through the interface of 4.7 and later or through the one before."""
    aruco: Any = cv2.aruco
    dictionary = aruco.getPredefinedDictionary(getattr(aruco, name))
    modern = hasattr(aruco, "ArucoDetector")
    options = aruco.DetectorParameters() if modern else aruco.DetectorParameters_create()
    options.cornerRefinementMethod = aruco.CORNER_REFINE_SUBPIX
    if modern:
        return aruco.ArucoDetector(dictionary, options).detectMarkers
    return lambda pixels: aruco.detectMarkers(pixels, dictionary, parameters=options)
