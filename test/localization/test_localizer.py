import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.localization import localizing
from sweep_core.backend import Status
from sweep_core.geometry import compose, compose_each, wrap_angle
from sweep_core.graph import place_search
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN
from sweep_core.matching.laser_matcher import LaserMatcher
from sweep_slam.simulation.scenarios.indoors import office_walls, room_walls
from sweep_slam.simulation.world import GridWorld, Walker, WallWorld, box, outline
from test.support.localizing import (
    OFFICE,
    OFFICE_ROUTE,
    carried,
    errors,
    follow,
    office_floor,
    office_scans,
    scans_along,
)


def in_office(**options):
    return localizing(office_floor(), **options)


def in_world(world, start):
    return localizing(LaserMatcher(world.raster(start)))


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_it_finds_itself_from_anywhere(first):
    scans, truth = (part[first : first + 90] for part in office_scans())
    statuses, off = follow(in_office(), scans, truth)
    assert statuses[-1] is Status.TRACKING
    assert np.median(off) < 0.015


def test_it_tracks_without_odometry():
    scans, truth = office_scans()
    blind = [replace(scan, odometry=None, motion=None) for scan in scans]
    statuses, off = follow(in_office(), blind, truth)
    assert statuses.count(Status.TRACKING) > 0.95 * len(scans)
    assert np.median(off) < 0.015


def test_poses_are_in_the_frame_of_a_turned_map():
    scans, truth = (part[:80] for part in office_scans())
    grid, frame = office_floor().grid, np.array([25.9, 48.5, 3.14])
    localizer = localizing(LaserMatcher(replace(grid, origin=compose(frame, grid.origin))))
    truth = compose_each(frame[None], truth)
    assert follow(localizer, scans, truth)[1].max() < 0.05
    assert np.abs(wrap_angle(localizer.graph.trajectory().poses[:, 2] - truth[:, 2])).max() < 0.03


@pytest.mark.parametrize("solid", [OCCUPIED, UNKNOWN])
def test_walls_may_be_filled_in_or_left_unknown(solid):
    grid = OFFICE.raster((1, 1), resolution=0.1)
    grid = replace(grid, cells=np.where(grid.cells == FREE, FREE, solid).astype(np.int8))
    scans, truth = scans_along(GridWorld(grid), OFFICE_ROUTE[1:4])
    assert np.median(follow(localizing(LaserMatcher(grid)), scans, truth)[1]) < 0.015


def test_people_and_moved_furniture_do_not_mislead_it():
    walls = np.vstack([office_walls()[:-48], box(5.0, 0.0, 6.0, 0.5), box(10.5, 3.0, 11.0, 3.8)])
    people = [
        Walker(lambda times, x=x, y=y: np.column_stack([x + 0.2 * times, y + 0 * times]))
        for x, y in ((2.0, 1.6), (0.5, 0.5), (3.0, 0.55))
    ]
    statuses, off = follow(in_office(), *scans_along(WallWorld(walls, people), OFFICE_ROUTE))
    assert statuses[-1] is Status.TRACKING
    assert off.max() < 0.1


def test_it_recovers_after_being_carried():
    scans, truth = office_scans()
    localizer = in_office()
    both = carried(scans[:60], scans[260:]), np.vstack([truth[:60], truth[260:]])
    statuses, off = follow(localizer, *both)
    assert statuses[-1] is Status.TRACKING
    assert off.max() < 0.1
    assert [track.cause for track in localizer.graph.tracks].count("lost") == 1


def test_in_another_building_it_is_lost_and_says_so():
    localizer = in_world(WallWorld(room_walls()), (1, 1))
    assert {localizer.process(scan.time, scan).status for scan in office_scans()[0]} == {
        Status.LOST
    }
    localizer.finish()
    assert "never found" in localizer.graph.main.warnings[0]


def test_a_symmetric_room_takes_an_initial_pose():
    world = WallWorld(box(0, 0, 5, 3))
    scans, truth = scans_along(world, [(1, 1), (4, 2)])
    unaided, aided = in_world(world, (1, 1)), in_world(world, (1, 1))
    assert set(follow(unaided, scans, truth)[0]) == {Status.LOST}
    assert "unsure" in unaided.graph.main.warnings[0]
    aided.relocate(truth[0] + (0.35, -0.35, 0.35))
    statuses, off = follow(aided, scans, truth)
    assert set(statuses) == {Status.TRACKING}
    assert off.max() < 0.05


def test_a_wrong_initial_pose_is_given_up():
    scans, truth = (part[:100] for part in office_scans())
    localizer = in_office()
    localizer.relocate(np.array([13.0, 7.0, 2.0]))
    assert follow(localizer, scans, truth)[1].max() < 0.05


def long_corridor():
    """Bare for 20 m between two different ends."""
    corners = (0, 0), (26, 0), (26, 3), (24.5, 3), (24.5, 2), (1, 2), (0, 1.2)
    return WallWorld(outline(*corners))


def test_poses_from_before_it_was_found_are_revised():
    scans, truth = scans_along(long_corridor(), [(17, 1), (25, 1)])
    statuses, off = follow(in_world(long_corridor(), (17, 1)), scans, truth)
    assert set(statuses[:60]) == {Status.LOST}
    assert off.max() < 0.15


def test_a_bare_corridor_is_weak_and_is_corrected_from_its_far_end():
    scans, truth = scans_along(long_corridor(), [(1.5, 1), (25, 1)])
    localizer = in_world(long_corridor(), (2, 1))
    localizer.relocate(truth[0])
    statuses, off = follow(localizer, scans, truth)
    assert statuses[len(scans) // 2] is Status.WEAK
    assert off.max() < 0.1  # odometry alone is 0.25 m off by the end


def test_empty_scans_are_bridged():
    scans, truth = (part[:90] for part in office_scans())
    empty = {name: getattr(scans[0], name)[:0] for name in ("points", "hit", "offsets", "heights")}
    gaps = [replace(s, **empty, motion=None) if i % 50 < 8 else s for i, s in enumerate(scans)]
    statuses, off = follow(in_office(), gaps, truth)
    assert statuses[55] is Status.WEAK
    assert off.max() < 0.05


def test_live_tracking_does_not_wait_for_a_search(monkeypatch):
    go_on, search = threading.Event(), place_search.recognize
    monkeypatch.setattr(
        place_search, "recognize", lambda *a, **k: go_on.wait(60) and search(*a, **k)
    )
    (scans, truth), localizer = office_scans(), in_office(live=True)
    assert {localizer.process(scan.time, scan).status for scan in scans[:30]} == {Status.LOST}
    go_on.set()
    for scan in scans[30:]:
        localizer.process(scan.time, scan)
        time.sleep(0 if localizer.graph.is_placed else 0.05)
    assert localizer.graph.is_placed
    assert errors(localizer.graph.trajectory().poses, truth).max() < 0.1
