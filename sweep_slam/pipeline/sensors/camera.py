"""Makes a `Picture` of each image from a calibrated camera."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.arrays import Array, Pose
from sweep_core.measurements import Picture
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames.robot_frames import Frames
from sweep_slam.pipeline.frames.transform_tree import OPTICAL_IN_BODY, turned
from sweep_slam.pipeline.parameters import CameraParameters
from sweep_slam.pipeline.sensors.images import grey_pixels

_IMAGES_BEFORE_WARNING = 10
_FISHEYE_MODELS = ("equidistant", "fisheye")
_COEFFICIENTS = 14  # of OpenCV's fullest lens model
_UPRIGHT = 0.7  # cosine from the vertical


class CameraConverter:
    """Pairs images with the newest `camera_info`."""

    def __init__(
        self, parameters: CameraParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self.info: Any = None
        self.topic = ""
        self.parameters = parameters
        self._frames = frames
        self._warn = warn
        self._without_info = 0

    def convert(self, message: Any, time: float, odometry: Pose | None) -> Picture | None:
        """The measurement for an image, or None with no calibration. Raises `MalformedError`."""
        if self.info is None:
            self._without_info += 1
            if self._without_info < _IMAGES_BEFORE_WARNING:
                return None
        matrix, distortion = _field(self.info, "k"), _field(self.info, "d")
        if self._is_rectified():
            projection, distortion = _field(self.info, "p"), np.empty(0)
            if len(projection) == 12 and projection[0] > 0:
                matrix = projection.reshape(3, 4)[:, :3].ravel()
        if not _is_calibration(matrix, distortion):
            self._warn(
                "The camera is not calibrated (camera_info is missing or zero), so mapping goes "
                "on without markers. Calibrate it with camera_calibration."
            )
            return None
        pixels = grey_pixels(message, stretch=True)
        matrix = matrix.reshape(3, 3)
        if self.info.width and self.info.height:  # the images may be a scaled copy
            matrix[0] *= pixels.shape[1] / self.info.width
            matrix[1] *= pixels.shape[0] / self.info.height
        if self.info.distortion_model in _FISHEYE_MODELS and len(distortion):
            pixels, distortion = _straightened(pixels, matrix, distortion), np.empty(0)
        mount = self._optical_mount(frame_name(message.header.frame_id))
        return Picture(time, pixels, matrix, _padded(distortion, _COEFFICIENTS), mount, odometry)

    def _is_rectified(self) -> bool:
        images = self.parameters.images
        named = re.search(r"(?<![a-z])(rect|undistort)", self.topic.lower())
        return images == "rectified" or (images == "auto" and named is not None)

    def _optical_mount(self, frame: str) -> Array:
        frames = self._frames
        mount = frames.mount(frame, self.parameters.mount, "camera.mount")
        in_tree = frame != frames.base and frames.tree.lookup(frames.base, frame) is not None
        # Many drivers name the camera's body frame, whose z is up, in place of the optical one.
        is_optical = in_tree and ("optical" in frame or abs(mount[2, 2]) < _UPRIGHT)
        optical = mount if is_optical else mount @ OPTICAL_IN_BODY
        return turned(optical, self.parameters.rotation_offset)


def _field(info: Any, name: str) -> Array:
    """ROS 1 spells the arrays of a CameraInfo in capitals."""
    return np.array(getattr(info, name, getattr(info, name.upper(), ())), dtype=float)


def _is_calibration(matrix: Array, distortion: Array) -> bool:
    finite = np.isfinite(matrix).all() and np.isfinite(distortion).all()
    return bool(finite and len(matrix) == 9 and matrix[0] > 0 and matrix[4] > 0)


def _padded(coefficients: Array, count: int) -> Array:
    """OpenCV takes only certain numbers of coefficients, and drivers send any."""
    return np.concatenate([coefficients, np.zeros(count)])[:count]


def _straightened(pixels: Array, matrix: Array, distortion: Array) -> Array:
    """What a pinhole camera with the same `matrix` would see in place of a fisheye."""
    import cv2

    return cv2.fisheye.undistortImage(pixels, matrix, _padded(distortion, 4), Knew=matrix)
