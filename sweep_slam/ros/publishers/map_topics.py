"""Publishes the map, the path, the markers and the mosaic, from a thread of their own."""

import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import MapMetaData, OccupancyGrid, Path
from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from sweep_core.arrays import Array
from sweep_core.backend import Trajectory
from sweep_core.mapping.occupancy import MapTooLargeError
from sweep_core.maps import OCCUPIED, UNKNOWN, Map, Raster
from sweep_slam.mapper import Mapper
from sweep_slam.messages import Role
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.ros import qos
from sweep_slam.ros.conversions import grid_message, serialized_path
from sweep_slam.ros.parameters.node_parameters import NodeParameters
from sweep_slam.ros.pose_gate import PoseGate
from sweep_slam.ros.publishers.canvas import on_canvas
from sweep_slam.ros.publishers.markers import map_markers
from sweep_slam.ros.publishers.status_markers import Notices, status_markers

_MOST_PATH_POSES = 5000
# However large the map, publishing takes at most these shares of the time.
_SHARE_OF_TRACKING, _SHARE_OF_WORKER = 0.005, 0.1
_LETTERS = {Role.SCAN: 0.36, Role.RADAR: 6.0}  # metres, to suit the scale of each shipped view


class MapTopics:
    """The tracking thread only takes a snapshot. All but the grid wait for a subscriber."""

    def __init__(
        self, node: Node, mapper: Mapper, parameters: NodeParameters, gate: PoseGate
    ) -> None:
        self.stamp = Time()
        """Of the newest sweep."""
        self._mapper, self._parameters, self._gate = mapper, parameters, gate
        self._has_map = bool(parameters.resume or parameters.localize)
        self._logger = node.get_logger()
        self._grid = node.create_publisher(OccupancyGrid, "map", qos.LATCHED)
        self._metadata = node.create_publisher(MapMetaData, "map_metadata", qos.LATCHED)
        self._path = node.create_publisher(Path, "trajectory", qos.LATCHED)
        self._markers = node.create_publisher(MarkerArray, "markers", qos.LATCHED)
        self._mosaic = node.create_publisher(OccupancyGrid, "mosaic", qos.LATCHED)
        self._worker = ThreadPoolExecutor(1, "map")
        self._drawing: Future[float] | None = None
        self._taken = self._due = 0.0
        self._published: tuple[Any, ...] = ()
        self._last_grid: Raster | None = None
        self._last_drawn = Raster(np.full((1, 1), UNKNOWN, np.int8), 1.0, np.zeros(3))
        self._audience = 0
        self._notices: Notices | None = None
        self._map_markers: list[Marker] = []

    def publish_if_due(self) -> None:
        """Start a publication, if it is time and there is news or a new subscriber."""
        if self._drawing is not None:
            if not self._drawing.done():
                return
            self._due = max(self._due, self._taken + self._drawing.result() / _SHARE_OF_WORKER)
            self._drawing = None
        self._has_map = self._has_map or self._mapper.sweeps > 0
        if not self._has_map or time.monotonic() < self._due:
            return
        publishers = (self._grid, self._path, self._markers, self._mosaic)
        audiences = [publisher.get_subscription_count() for publisher in publishers]
        if self._published != (news := (self._mapper.sweeps, *audiences)):
            self._published = news
            self._start_drawing()

    def show(self, notices: Notices) -> None:
        """Have these among the markers, without waiting for the next map."""
        if notices != self._notices:
            self._notices = notices
            self._worker.submit(self._publish_markers, self._header())

    def hurry(self) -> None:
        """Publish soon, as the map has been replaced."""
        self._due, self._published = 0.0, ()

    def draw(self) -> "Future[OccupancyGrid]":
        """The grid as it stands now."""
        header, mapped = self._header(), self._mapper.backend.map()
        return self._worker.submit(lambda: grid_message(header, self._drawn(mapped)))

    def close(self) -> None:
        """Finish the publication under way."""
        self._worker.shutdown()

    def _header(self) -> Header:
        return Header(stamp=self.stamp, frame_id=self._mapper.settings.shared.frames.map)

    def _start_drawing(self) -> None:
        self._taken, began, backend = time.monotonic(), time.thread_time(), self._mapper.backend
        wants_path = self._path.get_subscription_count() and (
            self._gate.admits_estimate or not self._mapper.sweeps
        )
        path = (self._mapper.stamps, self._mapper.trajectory()) if wants_path else None
        self._drawing = self._worker.submit(self._publish, self._header(), backend.map(), path)
        pause = (time.thread_time() - began) / _SHARE_OF_TRACKING
        self._due = self._taken + max(self._parameters.map_period, pause)

    def _publish(self, header: Header, mapped: Map, path: tuple[Array, Trajectory] | None) -> float:
        """Returns the CPU seconds that it took."""
        began = time.thread_time()
        self._publish_grid(header, self._drawn(mapped))
        if path is not None:
            self._path.publish(serialized_path(header, _thinned_rows(*path)))
        is_watched = self._markers.get_subscription_count()
        self._map_markers = map_markers(header, mapped) if is_watched else []
        if is_watched:
            self._publish_markers(header)
        if mapped.draw_mosaic is not None and self._mosaic.get_subscription_count():
            mosaic = mapped.draw_mosaic()
            cells = mosaic.cells.astype(np.uint16) * OCCUPIED // 255
            self._mosaic.publish(grid_message(header, replace(mosaic, cells=cells)))
        return time.thread_time() - began

    def _publish_markers(self, header: Header) -> None:
        markers = [Marker(header=header, action=Marker.DELETEALL), *self._map_markers]
        if (notices := self._notices) is not None:
            robot = estimate.pose if (estimate := self._gate.estimate) else np.zeros(3)
            size = _LETTERS[self._mapper.pipeline.roles[0]]
            markers += status_markers(header, notices, robot, size)
        self._markers.publish(MarkerArray(markers=markers))

    def _drawn(self, mapped: Map) -> Raster:
        """The grid or, if that has grown too large, the last one: tracking can still go on."""
        try:
            self._last_drawn = mapped.grid
        except MapTooLargeError as error:
            self._logger.error(f"The map is no longer published. {error}", once=True)
        return self._last_drawn

    def _publish_grid(self, header: Header, grid: Raster) -> None:
        """Nav2 rebuilds its costmap for each map, so the same one is sent only for a newcomer."""
        last, audience = self._last_grid, self._grid.get_subscription_count()
        grid = grid if self._parameters.localize else on_canvas(grid, last)
        same = last and np.array_equal(last.origin, grid.origin)
        if not (last and same and np.array_equal(last.cells, grid.cells)) or (
            audience > self._audience
        ):
            message = grid_message(header, grid)
            self._grid.publish(message)
            self._metadata.publish(message.info)
        self._last_grid, self._audience = grid, audience


def _thinned_rows(stamps: Array, path: Trajectory) -> Array:
    kept = np.linspace(0, len(stamps) - 1, min(len(stamps), _MOST_PATH_POSES)).round().astype(int)
    tilts = None if path.tilts is None else path.tilts[kept]
    return tum_rows(stamps[kept], path.poses[kept], tilts) if len(kept) else np.empty((0, 8))
