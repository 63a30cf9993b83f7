"""Makes a `Picture` of each image from a calibrated camera."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep_core.arrays import Pose
from sweep_core.measurements import Picture
from sweep_slam.messages import frame_name
from sweep_slam.pipeline.frames import Frames
from sweep_slam.pipeline.images import UnreadableImageError, grey_pixels
from sweep_slam.pipeline.parameters import SharedParameters
from sweep_slam.pipeline.transform_tree import mount_matrix

_OPTICAL_IN_BODY = mount_matrix((0.0, 0.0, 0.0, -math.pi / 2, 0.0, -math.pi / 2))
_IMAGES_BEFORE_WARNING = 10


class CameraConverter:
    """Pairs images with the newest `camera_info`."""

    def __init__(
        self, parameters: SharedParameters, frames: Frames, warn: Callable[[str], None]
    ) -> None:
        self.info: Any = None
        self._parameters = parameters.camera
        self._frames = frames
        self._warn = warn
        self._without_info = 0

    def convert(self, message: Any, time: float, odometry: Pose | None) -> Picture | None:
        """The measurement for an image, or None if it cannot be used."""
        info = self.info
        if info is None:
            self._without_info += 1
            if self._without_info < _IMAGES_BEFORE_WARNING:
                return None
        # ROS 1 spells these fields in capitals.
        matrix = np.array(getattr(info, "k", getattr(info, "K", np.zeros(9))), dtype=float)
        if not (matrix[0] > 0 and matrix[4] > 0 and np.isfinite(matrix).all()):
            self._warn(
                "The camera is not calibrated (camera_info is missing or zero), so mapping goes "
                "on without markers. Calibrate it with camera_calibration."
            )
            return None
        try:
            pixels = grey_pixels(message)
        except UnreadableImageError as error:
            self._warn(f"{error} Such images are left out.")
            return None
        matrix = matrix.reshape(3, 3)
        if info.width and info.height:  # the images may be a scaled copy of the calibrated ones
            matrix[0] *= pixels.shape[1] / info.width
            matrix[1] *= pixels.shape[0] / info.height
        distortion = np.array(info.d if hasattr(info, "d") else info.D, dtype=float)
        frame = frame_name(message.header.frame_id)
        mount = self._frames.mount(frame, self._parameters.mount, "camera.mount")
        # Many drivers name the camera's body frame, whose z is up, in place of the optical one.
        is_optical = (
            "optical" in frame and self._frames.tree.lookup(self._frames.base, frame) is not None
        )
        if abs(mount[2, 2]) > 0.7 and not is_optical:
            mount = mount @ _OPTICAL_IN_BODY
        return Picture(time, pixels, matrix, distortion, mount, odometry)
