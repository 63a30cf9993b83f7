"""Markers that are not as the settings say, and a camera that is not as its transform says."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import aligned_error
from benchmarks.camera_faults import POSTERS, hall, rectified, turned
from sweep_core.geometry import transform_points
from sweep_slam import map_recording, write_result
from sweep_slam.outputs.tum import tum_rows
from test.support.replay import Replay


def mapped(posters, change=None, **start):
    """The one warning about the camera, if any. All markers must be where they hang."""
    simulation, held = hall(posters, change)
    result = map_recording(Replay(held), "fastslam", **start)
    assert (
        aligned_error(tum_rows(result.stamps, result.poses), simulation.truth(result.stamps)) < 0.03
    )
    found = transform_points(
        simulation.drive.poses[0], np.array([m.position for m in result.map.markers])
    )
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


@pytest.mark.parametrize("angles", [(0, -math.pi / 2, math.pi / 2), (0, 0, 0.8), (0, 0.3, 0)])
def test_a_camera_is_turned_back(angles):
    assert "camera.rotation_offset" in mapped(POSTERS, turned(angles))[0]


def test_a_camera_is_turned_back_while_resuming(tmp_path):
    write_result(map_recording(Replay(hall(POSTERS)[1]), "fastslam"), tmp_path)
    start = {"resume": tmp_path, "initial_pose": (0, 0, 0)}
    assert "camera.rotation_offset" in mapped(POSTERS, turned((0, 0, 0.8)), **start)[0]


def test_rectified_images_take_the_projection_matrix():
    assert mapped(POSTERS, rectified)[0] == ""
