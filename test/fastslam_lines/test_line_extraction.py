import numpy as np
import pytest

from fastslam_lines.landmark_map import as_segments, as_walls
from fastslam_lines.parameters import LineParameters
from fastslam_lines.ransac import extract_lines
from sweep_slam.simulation.world import Walker, WallWorld, box, outline

SENSOR = np.array([-0.064, 0.0, 0.1])
DOORWAY = outline((-3, 1), (0.4, 1), (0.4, 1.3), (1.3, 1.3), (1.3, 1), (3, 1), closed=False)


def lines_in(walls, walkers=(), **parameters):
    rng, angles = np.random.default_rng(0), np.radians(np.arange(360.0))
    world = WallWorld(walls, list(walkers))
    ranges = world.cast(np.tile(SENSOR[:2], (360, 1)), angles, np.zeros(360), 3.5)
    ranges += rng.normal(0, 0.005, 360)
    seen = np.isfinite(ranges)
    points = SENSOR[:2] + ranges[seen, None] * np.c_[np.cos(angles), np.sin(angles)][seen]
    return extract_lines(points, SENSOR, 0.0, LineParameters(**parameters), rng)


def test_a_room_gives_its_four_walls_in_the_base_frame_longest_first():
    lines = lines_in(box(-1.5, -1.0, 2.0, 1.2))
    distances = lines["x"] * lines["cos"] + lines["y"] * lines["sin"]
    assert sorted(distances) == pytest.approx([1.0, 1.2, 1.5, 2.0], abs=0.005)
    assert np.all(np.diff(lines["high"] - lines["low"]) <= 0)


def test_a_doorway_ends_the_segments_beside_it_but_the_edge_of_sight_does_not():
    segments = [s for s in as_segments(as_walls(lines_in(DOORWAY))) if abs(s.start[1] - 1) < 0.05]
    ends = [(getattr(s, e)[0], s.details[f"{e}_seen"]) for s in segments for e in ("start", "end")]
    assert len(ends) == 4
    assert sorted(x for x, seen in ends if seen) == pytest.approx([0.4, 1.3], abs=0.025)


def test_the_papers_infinite_line_runs_across_a_doorway():
    (line,) = lines_in(DOORWAY, segments=False, min_points=40)
    assert line["high"] - line["low"] > 5
    assert (line["x"], line["y"]) == pytest.approx((SENSOR[0], 1.0), abs=0.01)


def test_a_person_is_no_line_and_their_shadow_no_end():
    person = Walker(lambda times: np.tile([0.0, 0.6], (len(times), 1)))
    lines = lines_in(outline((-5, 1), (5, 1), closed=False), [person])
    assert lines["y"] == pytest.approx([1.0, 1.0], abs=0.01)
    assert np.isinf([lines["low_variance"], lines["high_variance"]]).all()


@pytest.mark.parametrize("points", [np.empty((0, 2)), np.ones((2, 2)), np.ones((50, 2))])
def test_too_few_distinct_points_give_no_line(points):
    assert not len(extract_lines(points, SENSOR, 0.0, LineParameters(), np.random.default_rng(0)))
