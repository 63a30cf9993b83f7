"""Messages that are packed or drawn by hand."""

import numpy as np
import pytest
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header

from sweep_slam.messages import stamp_of
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.ros.conversions import serialized_path, time_message
from sweep_slam.ros.publishers.markers import ellipses
from test.support.live import planar


@pytest.mark.parametrize("count", [0, 1, 4])
def test_a_packed_path_reads_back_whatever_the_length_of_its_frame(count):
    stamps = 1.7e9 + 0.25 * np.arange(count)
    poses = np.random.default_rng(0).uniform(-3, 3, (count, 3))
    rows = tum_rows(stamps, poses) if count else np.empty((0, 8))
    for length in range(18):
        header = Header(stamp=time_message(12.5), frame_id="m" * length)
        path = deserialize_message(serialized_path(header, rows), Path)
        assert path.header == header
        assert [stamp_of(pose) for pose in path.poses] == stamps.tolist()
        assert all(pose.header.frame_id == header.frame_id for pose in path.poses)
        assert np.allclose(np.reshape([planar(pose) for pose in path.poses], (-1, 3)), poses)


def test_an_ellipse_lies_two_deviations_from_its_centre():
    centre, covariance = np.array([3.0, -1.0]), np.array([[0.5, 0.3], [0.3, 0.25]])
    offsets = ellipses(centre, covariance).reshape(-1, 2) - centre
    assert np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(covariance), offsets) == pytest.approx(4)
