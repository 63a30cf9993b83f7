from dataclasses import replace

import numpy as np
import pytest

from benchmarks.corridor_scores import corridor_scores
from fastslam_lines.backend import FastSlam
from fastslam_lines.parameters import PAPER_FORM, FastSlamParameters
from sweep_core.backend import Setup, Status
from sweep_core.geometry import between_each, transform_points
from sweep_slam import Mapper, load_settings, map_recording, messages
from sweep_slam.evaluation.trajectory import relations_error
from sweep_slam.outputs.tum import read_table, tum_rows
from sweep_slam.simulation.camera import Camera, Poster, add_camera
from sweep_slam.simulation.catalogue import build_simulation
from test.support.replay import Replay, changed, position_errors, simulated


def mapped(scenario, **overrides):
    simulation = build_simulation(scenario, None, 3)
    return map_recording(simulation, "fastslam", overrides=overrides, seed=3), simulation


@pytest.mark.parametrize("scenario", ["corridor", "corridor_people"])
def test_the_corridor_closes_with_its_eight_walls_and_no_other(scenario):
    result, simulation = mapped(scenario)
    scores = corridor_scores(result, simulation)
    assert scores.closed
    assert scores.side < 0.29
    assert scores.width < 0.01
    assert len(result.map.segments) == 8
    assert result.map.particles.shape == (50, 3)


def test_doorways_give_the_side_and_the_odometry_scale():
    result, simulation = mapped("corridor_doors")
    assert corridor_scores(result, simulation).side < 0.1
    assert result.report["metrics"]["odometry_scale"] == pytest.approx(1.025, rel=0.01)
    assert result.report["metrics"]["odometry_drift_rad_per_m"] == pytest.approx(0.006, abs=0.003)
    resumed = FastSlam(FastSlamParameters(), Setup())
    resumed.restore(result.state)
    assert resumed.metrics()["odometry_scale"] == result.report["metrics"]["odometry_scale"]


def test_markers_alone_close_the_loop():
    result, simulation = mapped("corridor_markers", **{"fastslam.landmarks": "markers"})
    assert corridor_scores(result, simulation).closed
    assert result.map.segments == []
    assert [m.id for m in result.map.markers] == [m.id for m in simulation.markers]


@pytest.mark.parametrize(
    ("overrides", "error"),
    [(PAPER_FORM, 0.4), ({"odometry.enabled": False}, 0.15), ({"fastslam.particles": 1}, 0.12)],
)
def test_other_forms_map_a_room(overrides, error):
    simulation, held = simulated("room")
    result = map_recording(Replay(held), "fastslam", overrides=overrides)
    assert position_errors(simulation, result).max() < error


@pytest.fixture(scope="module")
def room_with_a_marker():
    simulation = build_simulation("room")
    add_camera(simulation, Camera(period=1.0), [Poster(9, (5.0, 1.2, 3.0))], "base_footprint", 0)
    return simulation, list(simulation.messages([topic.name for topic in simulation.topics]))


def test_lines_and_markers_share_a_map_that_is_stored_whole(room_with_a_marker):
    simulation, held = room_with_a_marker
    result = map_recording(Replay(held), "fastslam")
    (marker,) = result.map.markers
    placed = transform_points(simulation.drive.poses[0], marker.position[None])[0]
    assert placed == pytest.approx((5.0, 1.2), abs=0.08)

    restored = Mapper(load_settings("fastslam")).backend
    restored.restore(result.state)
    again = restored.map()
    for new, old in zip(
        again.markers + again.segments, [marker, *result.map.segments], strict=True
    ):
        for name, value in vars(old).items():
            assert getattr(new, name) == pytest.approx(value, abs=1e-12)


def test_an_uncalibrated_camera_gets_one_warning_and_lines_go_on(room_with_a_marker):
    simulation, held = room_with_a_marker
    zeroed = [changed(m, k=np.zeros(9)) if m.type == messages.CAMERA_INFO else m for m in held]
    result = map_recording(Replay(zeroed), "fastslam")
    assert sum("not calibrated" in text for text in result.report["warnings"]) == 1
    assert result.map.markers == []
    assert position_errors(simulation, result).max() < 0.12


@pytest.fixture(scope="module")
def room():
    """The scans of a run, and its result."""
    mapper = Mapper(load_settings("fastslam"))
    tracked = [t for message in simulated("room")[1] for t in mapper.push(message)]
    return [t.sweep for t in tracked + mapper.flush()], mapper.result()


def test_odometry_that_comes_and_goes_is_bridged(room):
    scans, result = room
    backend = Mapper(load_settings("fastslam")).backend
    for index, scan in enumerate(scans):
        backend.track(replace(scan, odometry=None, motion=None) if index // 15 % 2 else scan)
    assert np.abs(between_each(result.poses, backend.trajectory().poses)[:, :2]).max() < 0.12


@pytest.mark.parametrize(("start", "lost"), [((0.15, -0.1, 0.05), False), ((30, 0, 0.7), True)])
def test_a_saved_map_corrects_a_rough_start_and_disowns_a_wrong_one(room, start, lost):
    scans, result = room
    backend = Mapper(load_settings("fastslam")).backend
    backend.restore(result.state)
    backend.relocate(np.array(start, dtype=float))
    backend.mapping = False
    last = [backend.track(scan) for scan in scans[:50]][-1]
    assert (last.status is Status.LOST) == lost
    assert (np.hypot(*(last.pose - result.poses[49])[:2]) > 0.05) == lost


def test_fr079_is_mapped_although_its_odometry_reports_reversing_as_forward(data):
    result = map_recording(data / "carmen" / "fr079.clf.bz2", "fastslam")
    relations = read_table(data / "carmen" / "fr079.relations")
    scores = relations_error(tum_rows(result.stamps, result.poses), relations)
    assert scores["translation_m"]["mean"] < 0.045
