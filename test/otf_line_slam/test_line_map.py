"""What becomes of walls, on exact scans of small worlds."""

from dataclasses import replace

import numpy as np
import pytest

from otf_line_slam import path
from otf_line_slam.backend import OtfLineSlam
from otf_line_slam.parameters import OtfLineParameters
from sweep_core.backend import Setup, Status
from sweep_core.measurements import Scan
from sweep_slam.simulation.world import WallWorld, box, outline

BEARINGS = np.radians(np.arange(-179.5, 180.0))
RAYS = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
ROOM = box(-3, -2, 5, 2)
DOOR = np.array([[0.5, 2.0, 1.4, 2.0]])
OPEN_ROOM = outline((0.5, 2), (-3, 2), (-3, -2), (5, -2), (5, 2), (1.4, 2), closed=False)


def scan_at(time, walls, x, odometry=None):
    origins = np.tile([float(x), 0.0], (len(BEARINGS), 1))
    ranges = WallWorld(walls).cast(origins, BEARINGS, np.zeros(len(BEARINGS)), 6.0)
    hit, zeros = np.isfinite(ranges), np.zeros(len(ranges))
    points = np.where(hit, ranges, 6.0)[:, None] * RAYS
    reckoned = np.array([x if odometry is None else odometry, 0.0, 0.0])
    return Scan(time, points, hit, zeros, zeros, np.zeros(3), np.radians(1), reckoned)


def new_slam(**parameters):
    return OtfLineSlam(OtfLineParameters(**parameters), Setup())


def drive(slam, walls, places, odometry=None):
    first = len(slam.trajectory().poses)
    readings = enumerate(zip(places, places if odometry is None else odometry), start=first)
    return [slam.track(scan_at(0.2 * n, walls, x, reading)) for n, (x, reading) in readings]


def spans_at(slam, y):
    on_wall = [s for s in slam.map().segments if max(abs(s.start[1] - y), abs(s.end[1] - y)) < 0.05]
    return np.array(sorted(sorted((s.start[0], s.end[0])) for s in on_wall))


def test_a_doorway_stays_open():
    slam = new_slam()
    drive(slam, OPEN_ROOM, np.linspace(0, 2, 25))
    assert spans_at(slam, 2) == pytest.approx(np.array([[-3, 0.5], [1.4, 5]]), abs=0.2)
    assert len(slam.map().segments) == 5


def test_a_door_that_opens_later_parts_its_wall():
    slam = new_slam()
    drive(slam, np.vstack([OPEN_ROOM, DOOR]), np.linspace(0, 2, 25))
    assert len(spans_at(slam, 2)) == 1
    drive(slam, OPEN_ROOM, 1 + np.cos(np.linspace(0, 2 * np.pi, 70)))
    assert spans_at(slam, 2) == pytest.approx(np.array([[-3, 0.5], [1.4, 5]]), abs=0.2)


def test_pieces_of_one_wall_merge_once_the_gap_is_seen():
    screened = np.vstack([ROOM, [[-0.15, 0.3, 0.15, 0.3]]])
    counts = []
    for merge in (True, False):
        slam = new_slam(merge=merge)
        drive(slam, screened, np.r_[np.zeros(4), np.linspace(0, 2, 25)])
        counts.append(len(spans_at(slam, 2)))
    assert counts == [1, 2]


@pytest.mark.parametrize(("confirmations", "segments"), [(3, 4), (1, 5)])
def test_a_line_seen_once_needs_confirming(confirmations, segments):
    slam = new_slam(confirmations=confirmations)
    drive(slam, ROOM, np.linspace(0, 1, 5))
    drive(slam, np.vstack([ROOM, [[2.0, -1.0, 3.0, -1.0]]]), [1.3])
    assert len(slam.map().segments) == segments


def test_reversing_that_odometry_reports_as_forward_is_seen_through():
    steps = np.r_[0, np.full(15, 0.08), np.full(20, -0.08), np.full(10, 0.08)]
    slam = new_slam()
    drive(slam, ROOM, steps.cumsum(), np.abs(steps).cumsum())
    assert slam.trajectory().poses[:, 0] == pytest.approx(steps.cumsum(), abs=0.05)


def test_odometry_that_stalls_and_catches_up_counts_once():
    places = np.linspace(0, 4, 21)
    readings = np.r_[places[:8], np.full(5, places[7]), places[13:]]
    slam = new_slam()
    drive(slam, ROOM, places, readings)
    assert slam.trajectory().poses[:, 0] == pytest.approx(places, abs=0.05)


def test_the_status_tells_a_corridor_and_a_strange_place_from_a_room():
    assert drive(new_slam(), box(-50, -1, 50, 1), np.linspace(0, 1, 9))[-1].status is Status.WEAK
    slam = new_slam()
    assert drive(slam, ROOM, np.linspace(0, 1, 9))[-1].status is Status.TRACKING
    elsewhere = outline((0, 0), (1, 1), (2, 0), (1, -1))
    assert drive(slam, elsewhere, [1.0] * 3)[-1].status is Status.LOST
    assert len(slam.map().segments) == 4


def test_a_bounded_filter_keeps_the_whole_map_and_path(monkeypatch):
    monkeypatch.setattr(path, "_MOST_OPEN", 40)
    houses = np.vstack([box(x, y, x + 1.5, y + 1) for x in range(-3, 45, 3) for y in (-2.5, 1.5)])
    places, free, bounded = np.arange(0, 40, 0.25), new_slam(), new_slam(max_lines=25)
    for slam in (free, bounded):
        drive(slam, houses, places)
    assert bounded.metrics()["lines_in_filter"] <= 25 < free.metrics()["lines_in_filter"]
    assert len(spans_at(bounded, 1.5)) == len(spans_at(free, 1.5)) >= 14
    assert bounded.trajectory().poses[:, 0] == pytest.approx(places, abs=0.05)
    restored = new_slam(max_lines=25)
    restored.restore(bounded.state())
    assert spans_at(restored, 1.5) == pytest.approx(spans_at(bounded, 1.5))


def test_two_echoes_of_a_beam_go_to_two_lines():
    slam, fence = new_slam(), box(-1, -1, 3, 1)
    for n, x in enumerate(np.linspace(0, 1, 9)):
        near, far = scan_at(0.2 * n, fence, x), scan_at(0.2 * n, ROOM, x)
        points = np.stack([near.points, far.points], axis=1).reshape(-1, 2)
        doubled = {name: getattr(far, name).repeat(2) for name in ("hit", "offsets", "heights")}
        slam.track(replace(far, points=points, **doubled))
    assert spans_at(slam, 1) == pytest.approx(np.array([[-1, 3]]), abs=0.2)
    assert spans_at(slam, 2) == pytest.approx(np.array([[-3, 5]]), abs=0.3)
