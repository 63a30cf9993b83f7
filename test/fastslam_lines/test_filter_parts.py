import numpy as np
import pytest

from fastslam_lines.ancestry import Ancestry
from fastslam_lines.landmarks import MARKER, WALL, Observations, Rules
from fastslam_lines.markers import update_markers
from fastslam_lines.motion import OdometryIncrement
from fastslam_lines.parameters import MotionParameters
from fastslam_lines.particles import low_variance_parents
from fastslam_lines.proposal import fit_lines
from fastslam_lines.residuals import draw
from fastslam_lines.wall_map import update_walls
from fastslam_lines.walls import ekf_update

RULES = Rules(0, 0.0, segments=True, confirmations=3, measured_proposal=True, mapping=True)
NO_COLUMNS = np.empty(0, np.int64)


def wall(x, y, normal, end_variance=np.inf):
    fields = (x, y, np.cos(normal), np.sin(normal), 4e-4, 1e-4, -1, 1, end_variance, end_variance)
    return np.array([(*fields, 0, 0, 0, 0)], WALL)


def normal_form(line):
    """Distance and angle from the origin, with their covariance."""
    by_yaw = line["y"] * line["cos"] - line["x"] * line["sin"]
    mean = [line["x"] * line["cos"] + line["y"] * line["sin"], np.arctan2(line["sin"], line["cos"])]
    covariance = np.outer([by_yaw, 1], [by_yaw, 1]) * line["angle_variance"]
    return np.array(mean), covariance + np.diag([line["offset_variance"], 0])


def test_a_walls_update_is_the_papers_ekf_update():
    known, seen = wall(2.0, 1.0, 0.0), wall(2.01, 2.5, 0.005)
    (mean, covariance), (measured, noise) = normal_form(known[0]), normal_form(seen[0])
    gain = covariance @ np.linalg.inv(covariance + noise)
    ekf_update(known[0], seen[0])
    assert normal_form(known[0])[0] == pytest.approx(mean + gain @ (measured - mean), abs=2e-4)
    assert normal_form(known[0])[1] == pytest.approx(covariance - gain @ covariance, rel=0.02)


@pytest.mark.parametrize(("end_variance", "along"), [(np.inf, 0.0), (1e-4, 0.1)])
def test_a_wall_gives_position_across_it_and_only_its_ends_along_it(end_variance, along):
    walls = wall(0.0, 1.0, np.pi / 2, end_variance)
    walls["confirmed"] = walls["evidence"] = 1
    pose, covariance = np.zeros(3), np.diag([0.04, 0.04, 1e-6])
    seen = wall(-0.1, 0.9, np.pi / 2, end_variance)
    assert fit_lines(pose, covariance, walls, np.arange(1), seen, True) > 0
    assert pose == pytest.approx([along, 0.1, 0.0], abs=0.005)


def walls_after(views, clearance=0.0):
    walls, count = np.zeros(8, WALL), 0
    for lines in views:
        observations = Observations(lines, np.empty(0, MARKER), NO_COLUMNS, np.full(120, clearance))
        count = update_walls(walls, count, np.arange(count), observations, np.zeros(3), RULES)
    return walls[:count]


def test_a_line_is_dropped_unless_it_is_seen_again():
    line, nothing = wall(1.0, 0.0, 0.0), np.empty(0, WALL)
    assert len(walls_after([line] + [nothing] * 3)) == 0
    assert walls_after([line] * 3 + [nothing] * 30)["confirmed"].tolist() == [1]


def test_a_confirmed_wall_is_dropped_once_beams_pass_through_it():
    assert len(walls_after([wall(1.0, 0.0, 0.0)] * 3 + [np.empty(0, WALL)] * 3, 3.0)) == 0


def test_two_pieces_become_one_wall_when_the_part_between_is_seen():
    pieces = np.concatenate([wall(1.0, -1.5, 0.0), wall(1.0, 1.5, 0.0)])
    assert len(walls_after([pieces] * 3)) == 2
    (whole,) = walls_after([pieces] * 3 + [wall(1.0, 0.0, 0.0)])
    assert whole["high"] - whole["low"] == pytest.approx(5.0)


def test_a_marker_is_averaged_in_the_map_frame_and_a_wild_observation_ignored():
    markers = np.zeros(1, MARKER)
    for ahead in (2.0, 2.1, 9.0):
        seen = np.array([(ahead, 0, 0.01, 0, 0.0004, 0, 0, 0)], MARKER)
        observations = Observations(np.empty(0, WALL), seen, np.arange(1), np.zeros(120))
        update_markers(markers, observations, np.array([1.0, 0.0, np.pi / 2]), RULES)
    assert markers[0].tolist()[:5] == pytest.approx((1.0, 2.05, 0.0002, 0.0, 0.005))


def test_draws_have_the_covariance_that_they_are_drawn_from():
    covariance = np.array([[4.0, 1.0, 0.5], [1.0, 2.0, -0.3], [0.5, -0.3, 1.0]])
    moves = np.zeros((3, 3))
    for move, noise in zip(moves, np.eye(3)):
        draw(move, covariance.copy(), noise)
    assert moves.T @ moves == pytest.approx(covariance)


def test_summed_readings_spread_as_the_papers_sampled_ones_do():
    motion = OdometryIncrement(MotionParameters(distance_bias=0.975, turn_noise=0.4, wander=0.0))
    headings = np.arange(21) * 0.05
    places = np.r_[0, (0.02 * np.exp(1j * headings[:-1])).cumsum()]
    motion.add_readings(np.column_stack([places.real, places.imag, headings]))

    noise = np.random.default_rng(0).normal(size=(2, 20_000, 20))
    lengths, turns = 0.02 * (0.975 + 0.1 * noise[0]), 0.05 * (1 + 0.4 * noise[1])
    ends = (lengths * np.exp(1j * (turns.cumsum(axis=1) - turns))).sum(axis=1)
    samples = np.array([ends.real, ends.imag, turns.sum(axis=1)])
    assert motion.step == pytest.approx(samples.mean(axis=1), abs=0.002)
    assert motion.covariance == pytest.approx(np.cov(samples), rel=0.08)


@pytest.mark.parametrize("chance", [0.0, 0.4, 0.999])
def test_low_variance_resampling_gives_each_particle_its_share(chance):
    weights = np.random.default_rng(1).dirichlet(np.full(50, 0.3))
    parents = low_variance_parents(weights, chance)
    assert np.abs(np.bincount(parents, minlength=50) - 50 * weights).max() < 1
    assert (parents[parents] == parents).all()
    assert low_variance_parents(np.full(8, 1 / 8), chance).tolist() == list(range(8))


def test_a_path_follows_its_own_forebears_also_after_pruning():
    ancestry = Ancestry(2)
    while not ancestry.is_full:
        step = len(ancestry)
        ancestry.add([1, 0], np.array([[step, 0, 0], [step, 1, 0]]))
    path = ancestry.path(1)
    assert path[:, 1].tolist() == [0, 1] * (len(ancestry) // 2)
    assert ancestry.prune(1).tolist() == [False, True]
    assert np.array_equal(ancestry.path(1), path)
