"""The paper's experiment, in simulated towns."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from otf_line_slam.backend import OtfLineSlam
from otf_line_slam.parameters import OtfLineParameters
from sweep_core.backend import Setup
from sweep_core.geometry import between_each, compose, wrap_angle
from sweep_slam import Mapper, load_settings
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.tum import planar_poses, tum_rows
from sweep_slam.simulation.catalogue import build_simulation


@cache
def mapped(name, seed=0, overrides=()):
    simulation = build_simulation(name, seed=seed)
    mapper = Mapper(load_settings("otf_lines", overrides=dict(overrides)))
    messages = simulation.messages(["/tf_static", "/scan", "/odom"])
    tracked = [step for message in messages for step in mapper.push(message)] + mapper.flush()
    return simulation, tracked, mapper.result()


def error_of(simulation, stamps, poses):
    return path_errors(tum_rows(stamps, poses), simulation.truth(stamps))["ate_m"]["rmse"]


def path_error(*arguments):
    simulation, _, result = mapped(*arguments)
    return error_of(simulation, result.stamps, result.poses)


def test_the_town_is_mapped_far_better_than_with_distortion_ignored():
    assert path_error("town", 0) < 0.3
    assert path_error("town", 0) < path_error("town", 0, (("scan.timing", "instant"),)) / 4


@pytest.mark.parametrize("odometry", [True, False])
def test_ten_metres_a_second_with_one_sweep_a_second(odometry):
    assert path_error("town_fast", 0, (("odometry.enabled", odometry),)) < 0.5


def test_the_truth_lies_within_two_sigma_in_twenty_towns():
    inside = []
    for seed in range(20):
        simulation, tracked, result = mapped("town", seed)
        truth = planar_poses(simulation.truth(result.stamps))
        errors = np.array([step.estimate.pose for step in tracked]) - between_each(truth[:1], truth)
        errors[:, 2] = wrap_angle(errors[:, 2].copy())
        bounds = 2 * np.sqrt([np.diag(step.estimate.covariance) for step in tracked])
        inside.append((np.abs(errors) <= bounds)[1:])
        assert path_error("town", seed) < 0.3
    assert np.vstack(inside).mean(axis=0).min() >= 0.9


def piece_of(scan, beams):
    first = beams[0]
    return replace(
        scan,
        time=scan.time + scan.offsets[first],
        points=scan.points[beams],
        hit=scan.hit[beams],
        offsets=scan.offsets[beams] - scan.offsets[first],
        heights=scan.heights[beams],
        odometry=compose(scan.odometry, scan.motion[first]),
        motion=between_each(scan.motion[first : first + 1], scan.motion[beams]),
    )


@pytest.mark.parametrize("size", [1, 10, 40])
def test_partial_scans_add_up_to_sectors(size):
    simulation, tracked, _ = mapped("town", 0)
    pieces = [
        piece_of(step.sweep, np.arange(len(step.sweep.hit))[start : start + size])
        for step in tracked
        for start in range(0, len(step.sweep.hit), size)
    ]
    slam = OtfLineSlam(OtfLineParameters(), Setup())
    for piece in pieces:
        slam.track(piece)
    stamps = np.array([piece.time for piece in pieces])
    assert error_of(simulation, stamps, slam.trajectory().poses) < 0.3
    assert len(slam.map().segments) > 25
