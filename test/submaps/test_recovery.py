import json

import numpy as np
import pytest

from benchmarks import faults
from sweep_core.backend import Estimate, Status
from sweep_core.maps import OCCUPIED
from sweep_core.measurements import RadarSweep
from sweep_core.tracking_loss import LossDetector
from sweep_slam import Mapper, load_settings, map_recording, write_result
from sweep_slam.messages import LASER_SCAN
from sweep_slam.simulation.catalogue import build_simulation
from test.support.journeys import carried, error_of
from test.support.live import parted, true_poses
from test.support.replay import LASER_BACKENDS, Replay, simulated

NO_ODOMETRY = {"odometry.enabled": False}
BACK = ((0, 70), (10, 40))


def submaps(result):
    metrics = result.report["metrics"]
    return metrics["submaps_joined"], metrics["submaps_unplaced"]


def away_from(result, *seconds):
    """The sweeps that were not taken in mid-air."""
    times = result.stamps - result.stamps[0]
    return np.abs(times[:, None] - seconds).min(axis=1) > 0.5


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_carried_robot_is_found_again_and_its_path_revised(backend):
    simulation, recording = carried(*BACK)
    result = map_recording(recording, backend)
    assert error_of(simulation, result, away_from(result, 70)) < 0.02
    assert submaps(result) == (1, 0)
    assert result.report["verdict"]["grade"] == "good"
    assert sum("new submap" in text for text in result.report["warnings"]) == 1
    assert result.report["metrics"]["path_length"] < 0.22 * 100
    walls = result.map.grid.centres(result.map.grid.cells == OCCUPIED)
    middles = [(segment.start + segment.end) / 2 for segment in result.map.segments or ()]
    strays = [middle for middle in middles if np.hypot(*(walls - middle).T).min() > 0.1]
    assert len(strays) <= 0.05 * len(middles)


def test_live_the_pose_is_continuous_and_lost_until_its_place_is_proved():
    simulation, recording = carried(*BACK)
    mapper, tracked = Mapper(load_settings("hector"), live=True), []
    for message in recording.held:
        tracked += mapper.push(message)
    mapper.finish()
    lost = np.array([each.estimate.status is Status.LOST for each in tracked])
    poses = np.array([each.estimate.pose for each in tracked])
    assert lost.sum() > 10
    assert np.hypot(*np.diff(poses[:, :2], axis=0).T)[lost[1:]].max() < 0.2
    result = mapper.result()
    assert mapper.is_placed
    assert error_of(simulation, result, away_from(result, 70)) < 0.03
    assert result.judged().report["verdict"]["grade"] == "good"


def test_another_floor_is_kept_apart_and_the_first_is_taken_up_again(tmp_path):
    simulation, recording = carried((0, 50), None, (20, 45))
    result = map_recording(recording)
    alone = map_recording(carried((0, 50))[1])
    verdict, part = result.report["verdict"], result.parts[2]
    assert (verdict["grade"], submaps(result)) == ("doubtful", (1, 1))
    assert "part-2" in verdict["reasons"][0]
    assert verdict["stretches"] == [[part.stamps[0], part.stamps[-1]]]
    walls = [(each.map.grid.cells == OCCUPIED).sum() for each in (result, alone)]
    assert walls[0] < 1.15 * walls[1]
    assert error_of(simulation, part, slice(3, -3)) < 0.03

    write_result(result, tmp_path)
    assert len(np.loadtxt(tmp_path / "trajectory.tum")) == result.report["scans"]
    assert len(np.loadtxt(tmp_path / "part-2/trajectory.tum")) == len(part.stamps)
    assert json.loads((tmp_path / "part-2/run.json").read_text())["verdict"]["grade"] == "good"
    write_result(alone, tmp_path)
    assert not (tmp_path / "part-2").exists()


@pytest.mark.parametrize("legs", [((0, 38), None), ((0, 50), (10, 14)), ((15, 32), (145, 149))])
def test_a_robot_that_is_put_down_where_a_few_walls_fit_is_lost(legs):
    simulation, recording = carried(*legs)
    scans = round((legs[0][1] - legs[0][0]) / 0.11) + 25
    tracked = Mapper(load_settings("hector")).push_all(parted(recording.held, scans)[0])
    truth = true_poses(simulation, [each.stamp for each in tracked])
    off = np.hypot(*([each.estimate.pose for each in tracked] - truth)[:, :2].T) > 1
    assert (off & [each.estimate.is_proved for each in tracked]).sum() <= 1  # the one in mid-air


@pytest.mark.xfail(reason="two thirds of the scan fit, as if a door had closed", strict=True)
def test_a_robot_that_is_put_down_in_a_corner_like_the_one_it_left_is_not_graded_good():
    result = map_recording(carried((15, 45), (5, 25))[1])
    assert result.report["verdict"]["grade"] != "good"


def test_a_laser_that_tilts_while_the_wheels_roll_does_not_cut_the_map(data):
    log = Replay.of(data / "outdoor/fr-clinic.clf.bz2").changed(faults.piece(0, 0.3))
    result = map_recording(log)
    assert result.report["metrics"]["scans_lost"] > 10
    assert not result.parts


@pytest.mark.parametrize("backend", LASER_BACKENDS)
def test_a_logger_that_stalls_in_a_turn_does_not_bend_the_map(backend):
    simulation, held = simulated("room")
    turns = np.abs(np.diff(true_poses(simulation, map_recording(Replay(held)).stamps)[:, 2]))
    first = int(np.flatnonzero(turns[30:] > 0.1)[0]) + 30
    result = map_recording(
        Replay(held).changed(faults.stall(first, first + 15, (LASER_SCAN,))), backend
    )
    assert error_of(simulation, result, np.arange(len(result.stamps)) != first) < 0.05


def test_a_pose_from_the_user_ends_the_search():
    _, recording = carried((0, 50), None, (20, 45))
    mapper = Mapper(load_settings("hector"))
    mapper.push_all(recording.held[: len(recording.held) * 6 // 10])
    assert not mapper.is_placed
    mapper.relocate((0, 0, 0))
    assert mapper.is_placed
    assert list(mapper.result().parts) == [2]


@pytest.mark.parametrize("overrides", [NO_ODOMETRY, {}])
def test_a_pause_in_the_scans_is_bridged(overrides):
    simulation, held = simulated("room")
    recording = Replay(held).changed(faults.odometry_scaled(drift=0.2))
    recording = recording.changed(faults.gap(0.45, 8.0))
    result = map_recording(recording, overrides={**overrides, "calibration.enabled": False})
    assert submaps(result) == (1, 0)
    assert error_of(simulation, result) < 0.03


def test_with_loops_off_a_pause_is_no_silent_guess():
    recording = Replay(simulated("office")[1]).changed(faults.piece(0, 0.3))
    overrides = {**NO_ODOMETRY, "loop_closure.enabled": False}
    result = map_recording(recording.changed(faults.gap(0.4, 15.0)), overrides=overrides)
    assert any("placed by a guess" in text for text in result.report["verdict"]["reasons"])


def test_a_corridor_is_not_joined_to_its_twin():
    simulation = build_simulation("identical_corridors", "hokuyo")
    recording = Replay.of(simulation).changed(faults.piece(0, 0.2))
    recording = recording.changed(faults.gap(0.2, 10.0)).changed(faults.thinned(4))
    result = map_recording(recording, overrides=NO_ODOMETRY)
    assert submaps(result) == (0, 1)


def test_a_real_log_recovers_from_a_gap_but_not_from_stamps_that_come_in_bursts(data):
    log = Replay.of(data / "carmen/intel.clf.bz2").changed(faults.piece(0.25, 0.4))
    clean = map_recording(log, overrides=NO_ODOMETRY)
    cut = map_recording(log.changed(faults.gap(0.6, 10.0)), overrides=NO_ODOMETRY)
    assert (submaps(clean), submaps(cut)) == ((0, 0), (1, 0))
    assert cut.poses[-1] == pytest.approx(clean.poses[-1], abs=0.1)


def test_the_first_scans_of_a_bag_are_found_in_their_own_small_map(data, tmp_path):
    held = Replay.of(data / "bags/tb3_lds02_mcap").held
    start = Replay(message for message in held if message.arrival < held[0].arrival + 15)
    mapped = map_recording(start)
    write_result(mapped, tmp_path)
    found = map_recording(start, localize=tmp_path / "map.yaml")
    assert found.report["metrics"]["scans_lost"] == 0
    assert found.poses == pytest.approx(mapped.poses, abs=0.05)


def test_a_pose_given_in_a_pause_is_taken():
    simulation, recording = carried(*BACK)
    scans = [
        m for m in recording.held if not 69.5 < m.arrival - recording.held[-1].arrival + 100 < 80
    ]
    mapper = Mapper(load_settings("hector"))
    mapper.push_all(m for m in scans if m.arrival < scans[-1].arrival - 25)
    mapper.flush()
    mapper.relocate(
        mapper.trajectory().poses[np.searchsorted(mapper.stamps, mapper.stamps[0] + 20)]
    )
    mapper.push_all(m for m in scans if m.arrival >= scans[-1].arrival - 25)
    result = mapper.result()
    assert submaps(result) == (0, 0)
    assert error_of(simulation, result) < 0.03


@pytest.mark.parametrize("how", ["localize", "resume"])
def test_a_robot_that_is_carried_in_a_saved_map_ends_with_a_good_verdict(tmp_path, how):
    write_result(map_recording(carried((0, 90))[1]), tmp_path)
    simulation, recording = carried((30, 50), (5, 25))
    result = map_recording(recording, **{how: tmp_path})
    assert error_of(simulation, result, away_from(result, 20)) < 0.03
    assert result.report["verdict"]["reasons"] == []


def test_a_doubtful_map_stays_so_when_it_is_resumed_but_not_when_it_is_localized_in(tmp_path):
    write_result(map_recording(carried((0, 50), None)[1]), tmp_path)
    visit = carried((20, 40))[1]
    resumed = map_recording(visit, resume=tmp_path).report["verdict"]
    assert resumed["grade"] == "doubtful" and "was resumed is doubtful" in resumed["reasons"][0]
    assert map_recording(visit, localize=tmp_path).report["verdict"]["grade"] == "good"


def test_a_radar_that_drives_out_of_its_own_reach_in_a_pause_begins_a_submap():
    def sweep(time):
        rows = np.zeros(4)
        return RadarSweep(
            time, np.eye(4, 100, dtype=np.uint8), rows, rows, 1.0, 0.5, rows, rows[:3]
        )

    def break_after(pause):
        detector = LossDetector()
        for time in range(12):
            assert detector.gap_before(sweep(time)) is None
            detector.loss_after(sweep(time), Estimate(np.array([10.0 * time, 0, 0]), np.eye(3)))
        return detector.gap_before(sweep(11 + pause))

    assert break_after(7) is None
    assert break_after(9).cause == "gap"
