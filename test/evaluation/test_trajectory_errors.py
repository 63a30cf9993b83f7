import copy

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_core.geometry import between_each, compose_each
from sweep_slam.evaluation.trajectory import evaluate_trajectory, path_errors, relations_error
from sweep_slam.outputs.tum import read_table, tum_rows, write_tum
from sweep_slam.pipeline.frames.transform_tree import yaw_of
from sweep_slam.recordings.opener import open_recording

STAMPS = 100 + np.arange(300) / 10


def wandering(noise=0.0):
    steps = np.random.default_rng(0).normal([0.1, 0, 0.02], 0.05, (len(STAMPS), 3))
    steps += np.random.default_rng(1).normal(0, noise, steps.shape)
    yaws = steps[:, 2].cumsum()
    places = ((steps[:, 0] + 1j * steps[:, 1]) * np.exp(1j * yaws)).cumsum()
    return np.column_stack([places.real, places.imag, yaws])


@pytest.mark.parametrize("tilt", [0.0, 0.1], ids=["flat", "spatial"])
def test_errors_agree_with_evo(tmp_path, monkeypatch, tilt):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there when imported
    from evo.core import metrics, sync
    from evo.tools.file_interface import read_tum_trajectory_file

    tilts = np.random.default_rng(2).normal(0, tilt, (2, len(STAMPS), 3))
    elsewhere = compose_each(np.array([[5.0, -3.0, 2.0]]), wandering(0.01))
    write_tum(tmp_path / "estimate", tum_rows(STAMPS + 0.003, elsewhere, tilts[0])[::2])
    write_tum(tmp_path / "truth", tum_rows(STAMPS, wandering(), tilts[1]))
    ours = evaluate_trajectory(tmp_path / "estimate", tmp_path / "truth")

    truth, estimate = sync.associate_trajectories(
        *(read_tum_trajectory_file(tmp_path / name) for name in ("truth", "estimate"))
    )
    aligned, from_start = copy.deepcopy(estimate), copy.deepcopy(estimate)
    aligned.align(truth)
    from_start.align_origin(truth)
    relation = metrics.PoseRelation
    for name, metric, path in [
        ("ate_m", metrics.APE(relation.translation_part), aligned),
        ("ate_from_start_m", metrics.APE(relation.translation_part), from_start),
        ("rpe_m", metrics.RPE(relation.translation_part), estimate),
        ("rpe_deg", metrics.RPE(relation.rotation_angle_deg), estimate),
    ]:
        metric.process_data((truth, path))
        theirs = metric.get_all_statistics()
        assert ours[name] == pytest.approx({key: theirs[key] for key in ours[name]}, rel=1e-6)
    assert ours["poses"] == 150


def test_a_mirrored_path_is_not_turned_over_to_fit():
    mirrored = wandering() * [1, -1, -1]
    assert (
        path_errors(tum_rows(STAMPS, mirrored), tum_rows(STAMPS, wandering()))["ate_m"]["rmse"] > 1
    )


def test_drift_is_the_scale_error_and_the_turn_rate():
    along = np.arange(1000.0)
    straight = np.column_stack([along, 0 * along, 0 * along])
    truth = tum_rows(along, straight)
    stretched = path_errors(tum_rows(along, straight * 1.02), truth)
    turning = path_errors(tum_rows(along, straight + np.outer(along, [0, 0, 1e-4])), truth)
    assert stretched["drift_percent"] == pytest.approx(2.0, rel=0.01)
    assert turning["drift_deg_per_100m"] == pytest.approx(np.degrees(0.01), rel=0.01)
    assert path_errors(truth[:50], truth)["drift_percent"] is None


def test_relations_are_told_by_content_and_scored_in_the_first_poses_frame(tmp_path):
    poses = wandering()
    steps = between_each(poses[:-5], poses[5:])
    relations = np.zeros((len(steps), 8))
    relations[:, 0], relations[:, 1] = STAMPS[:-5], STAMPS[5:]
    relations[:, [2, 3, 7]] = steps + np.array([0.03, 0.04, np.radians(2)])
    relations[0, 0] = 5.0
    np.savetxt(tmp_path / "reference.txt", relations)
    write_tum(tmp_path / "path.tum", tum_rows(STAMPS, poses)[::-1])
    errors = evaluate_trajectory(tmp_path / "path.tum", tmp_path / "reference.txt")
    assert errors["translation_m"]["mean"] == pytest.approx(0.05, abs=1e-5)
    assert errors["rotation_deg"]["mean"] == pytest.approx(2.0, abs=1e-5)
    assert (errors["relations"], errors["relations_unmatched"]) == (len(steps) - 1, 1)


def test_paths_of_different_times_are_refused():
    with pytest.raises(InputError, match=r"starts at 100\.000 and the other at 900\.000"):
        path_errors(tum_rows(STAMPS, wandering()), tum_rows(STAMPS + 800, wandering()))


@pytest.mark.parametrize(
    ("name", "metres", "degrees"),
    [("intel", 7.37, 39.2), ("fr079", 6.51, 30.3), ("mit-killian", 50.3, 8.7)],
)
def test_odometry_alone_scores_as_an_independent_scorer_found(data, name, metres, degrees):
    with open_recording(data / "carmen" / f"{name}.clf.bz2") as log:
        placed = [(message.arrival, message.data.pose.pose) for message in log.messages(["/odom"])]
    table = np.array([(t, p.position.x, p.position.y, yaw_of(p.orientation)) for t, p in placed])
    relations = read_table(data / "carmen" / f"{name}.relations")
    errors = relations_error(tum_rows(table[:, 0], table[:, 1:]), relations)
    assert errors["translation_m"]["mean"] == pytest.approx(metres, rel=0.01)
    assert errors["rotation_deg"]["mean"] == pytest.approx(degrees, rel=0.01)
