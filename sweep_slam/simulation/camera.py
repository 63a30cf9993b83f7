"""A pinhole camera that renders real ArUco markers, so that their detection is simulated too."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.geometry import between, compose
from sweep_core.maps import Marker
from sweep_slam import message_builders as builders
from sweep_slam import messages
from sweep_slam.messages import Message
from sweep_slam.recordings.recording import Topic
from sweep_slam.simulation.simulation import EPOCH, Simulation, Source, fixed_transform
from sweep_slam.simulation.world import World

_FRAME = "camera_rgb_optical_frame"
_OPTICAL_AXES = (-0.5, 0.5, -0.5, 0.5)  # z forward and x right, as a quaternion
_IMAGE_TOPIC, _INFO_TOPIC = "/camera/image_raw/compressed", "/camera/camera_info"
_LATENCY = 0.03
_WALL_GREY, _INK, _PAPER = 150, 30, 230
_SHEET = 1.4  # a sheet's side, in marker sides
_TEXTURE = 140  # pixels along a marker's side
_OVERSAMPLING = 4
_NEAREST, _FARTHEST = 0.2, 8.0
_NOISE = 2.0  # grey levels


@dataclass(frozen=True)
class Poster:
    """A marker on an upright sheet of paper."""

    id: int
    pose: tuple[float, float, float]
    """x and y of its middle, and the direction that it faces."""
    height: float = 0.25
    size: float = 0.14
    dictionary: str = "DICT_5X5_1000"

    def texture(self) -> Array:
        """The sheet as a square image."""
        import cv2

        aruco: Any = cv2.aruco
        family = aruco.getPredefinedDictionary(getattr(aruco, self.dictionary))
        generate = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
        sheet = np.pad(
            generate(family, self.id, _TEXTURE) > 0,
            round(_TEXTURE * (_SHEET - 1) / 2),
            constant_values=True,
        )
        return np.where(sheet, _PAPER, _INK).astype(np.uint8)


@dataclass(frozen=True)
class Camera:
    """A level camera that looks ahead: by default the Waffle Pi's Raspberry Pi camera."""

    mount: tuple[float, float, float] = (0.076, 0.0, 0.103)
    width: int = 640
    height: int = 480
    focal_length: float = 530.0
    """In pixels."""
    period: float = 0.3

    @property
    def matrix(self) -> Array:
        """(3, 3) intrinsics."""
        middle_x, middle_y = (self.width - 1) / 2, (self.height - 1) / 2
        return np.array(
            [[self.focal_length, 0, middle_x], [0, self.focal_length, middle_y], [0, 0, 1]]
        )

    def render(
        self, base: Pose, posters: list[Poster], world: World | None, time: float = 0.0
    ) -> Array:
        """The grey image with the base at `base`. A poster whose middle is hidden is left out."""
        eye = compose(base, np.array([*self.mount[:2], 0.0]))
        image = np.full((self.height, self.width), _WALL_GREY, dtype=np.uint8)
        placed = [(between(eye, np.array(poster.pose, dtype=float)), poster) for poster in posters]
        for seen, poster in sorted(placed, key=lambda pair: -pair[0][0]):
            distance, bearing = math.hypot(*seen[:2]), math.atan2(seen[1], seen[0])
            if seen[0] < _NEAREST or distance > _FARTHEST or math.cos(seen[2] - bearing) > -0.05:
                continue
            ray = (eye[None, :2], np.array([eye[2] + bearing]), np.array([time]))
            if world is None or world.cast(*ray, _FARTHEST)[0] > distance - 0.01:
                _paste(image, poster.texture(), self._corners(seen, poster))
        return image

    def _corners(self, seen: Pose, poster: Poster) -> Array:
        """Pixels (4, 2) of a sheet's corners, clockwise from its top left."""
        right, up = 0.5 * _SHEET * poster.size * np.array([[-1, 1, 1, -1], [1, 1, -1, -1]])
        ahead, left = seen[0] - right * math.sin(seen[2]), seen[1] + right * math.cos(seen[2])
        rays = np.column_stack([-left, self.mount[2] - poster.height - up, ahead])
        return (rays / rays[:, 2:] @ self.matrix.T)[:, :2]

    def info(self, stamp: float) -> Any:
        """Its CameraInfo."""
        projection = np.hstack([self.matrix, np.zeros((3, 1))]).ravel()
        whole = builders.build("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
        size, lens = (self.height, self.width), ("plumb_bob", np.zeros(5), self.matrix.ravel())
        fields = (*size, *lens, np.eye(3).ravel(), projection, 0, 0, whole)
        return builders.build(messages.CAMERA_INFO, builders.header(stamp, _FRAME), *fields)


def _paste(image: Array, texture: Array, corners: Array) -> None:
    """Draw `texture` between `corners`, finely and then averaged, as a sensor's pixels do."""
    import cv2

    low = np.maximum(np.floor(corners.min(axis=0)).astype(int) - 1, 0)
    high = np.minimum(np.ceil(corners.max(axis=0)).astype(int) + 2, image.shape[::-1])
    if (high <= low).any():
        return
    region = image[low[1] : high[1], low[0] : high[0]]
    fine = region.repeat(_OVERSAMPLING, axis=0).repeat(_OVERSAMPLING, axis=1)
    source = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * len(texture) - 0.5
    target = (corners - low + 0.5) * _OVERSAMPLING - 0.5
    warp = cv2.getPerspectiveTransform(source.astype(np.float32), target.astype(np.float32))
    cv2.warpPerspective(texture, warp, fine.shape[::-1], fine, borderMode=cv2.BORDER_TRANSPARENT)
    region[:] = cv2.resize(fine, region.shape[::-1], interpolation=cv2.INTER_AREA)


def add_camera(
    simulation: Simulation, camera: Camera, posters: list[Poster], base: str, seed: int
) -> None:
    """Fit a camera that publishes JPEG images and its calibration, and hang up `posters`."""
    times = np.arange(0.5 * camera.period, simulation.drive.duration, camera.period)

    def images() -> Iterator[Message]:
        import cv2

        rng = np.random.default_rng([seed, 3])
        grain = rng.normal(0, _NOISE, (2 * camera.height, camera.width)).round().astype(np.int16)
        for time, pose in zip(times.tolist(), simulation.drive.at(times)):
            image = camera.render(pose, posters, simulation.world, time)
            noisy = image + grain[rng.integers(camera.height) :][: camera.height]
            data = cv2.imencode(".jpg", noisy.astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, 80])[1]
            header = builders.header(EPOCH + time, _FRAME)
            message = builders.build(messages.COMPRESSED_IMAGE, header, "jpeg", data.ravel())
            yield Message(_IMAGE_TOPIC, messages.COMPRESSED_IMAGE, EPOCH + time + _LATENCY, message)

    def infos() -> Iterator[Message]:
        for stamp in (EPOCH + times).tolist():
            yield Message(_INFO_TOPIC, messages.CAMERA_INFO, stamp, camera.info(stamp))

    simulation.add(fixed_transform(base, _FRAME, camera.mount, _OPTICAL_AXES))
    simulation.add(Source(Topic(_INFO_TOPIC, messages.CAMERA_INFO), infos))
    simulation.add(Source(Topic(_IMAGE_TOPIC, messages.COMPRESSED_IMAGE), images))
    simulation.markers = [Marker(p.id, np.array(p.pose[:2]), np.zeros((2, 2))) for p in posters]
