"""Markers that are not as the settings say, and a camera that is not as its transform says."""

import math
from dataclasses import replace

import numpy as np
import pytest

from sweep_core.geometry import transform_points
from sweep_slam import map_recording, message_builders
from sweep_slam.messages import CAMERA_INFO
from sweep_slam.simulation.camera import Camera, Poster, add_camera
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import WallWorld, box
from test.support.replay import Replay, changed, position_errors

ROBOT = replace(ROBOTS["hokuyo"], lidar=replace(ROBOTS["hokuyo"].lidar, period=0.1, beams=271))
POSTERS = [
    Poster(k, (3.0 + 1.6 * k, 1.9 if k % 2 else 0.1, math.pi + (0.6 if k % 2 else -0.6)))
    for k in range(6)
]


def mapped(posters, change=lambda message: message):
    """The one warning about the camera, if any. All markers must be where they hang."""
    drive = drive_through([(0.5, 1), (11, 1)], 0.6, 1.0)
    simulation = laser_simulation("hall", WallWorld(box(0, 0, 12, 2)), drive, ROBOT, 0)
    add_camera(simulation, Camera(period=0.16), posters, ROBOT.base, 0)
    held = map(change, simulation.messages([topic.name for topic in simulation.topics]))
    result = map_recording(Replay(held), "fastslam")
    assert position_errors(simulation, result).max() < 0.05
    found = transform_points(drive.poses[0], np.array([m.position for m in result.map.markers]))
    assert found[found[:, 0].argsort()] == pytest.approx(
        np.array([p.pose[:2] for p in posters]), abs=0.1
    )
    assert len(result.report["warnings"]) <= 1
    return "".join(result.report["warnings"]), result.report["calibration"]


def test_markers_as_set_need_nothing():
    assert mapped(POSTERS)[0] == ""


def test_another_dictionary_is_found():
    assert "DICT_6X6_50" in mapped([replace(p, dictionary="DICT_6X6_250") for p in POSTERS])[0]


def test_another_size_is_found_and_so_is_one_markers_own():
    learnt = mapped([replace(p, size=0.12 if p.id == 3 else 0.2) for p in POSTERS])[1]
    assert learnt["fastslam.markers.size"] == pytest.approx(0.2, rel=0.03)
    assert learnt["fastslam.markers.sizes"] == pytest.approx([3, 0.12], rel=0.05)


def test_ids_that_are_used_again_are_markers_of_their_own():
    assert mapped([replace(p, id=p.id % 2) for p in POSTERS])[0] == ""


@pytest.mark.parametrize("rotation", [(0, 0, 0, 1), (-0.6533, 0.2706, -0.2706, 0.6533)])
def test_a_camera_is_turned_back(rotation):
    def change(message):
        if (
            message.topic != "/tf_static"
            or "optical" not in message.data.transforms[0].child_frame_id
        ):
            return message
        frame = message.data.transforms[0].child_frame_id
        return changed(
            message,
            transforms=[
                message_builders.transform(0.0, ROBOT.base, frame, Camera().mount, rotation)
            ],
        )

    assert "camera.rotation_offset" in mapped(POSTERS, change)[0]


def test_rectified_images_take_the_projection_matrix():
    def change(message):
        if message.type == CAMERA_INFO:
            return changed(message, k=message.data.k * 1.2, d=np.array([-0.4, 0.1, 0, 0, 0]))
        return message._replace(topic=message.topic.replace("image_raw", "image_rect"))

    assert mapped(POSTERS, change)[0] == ""
