from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from sweep_core.maps import OCCUPIED
from sweep_slam import Mapper, load_settings, map_recording
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS, Wheels
from sweep_slam.simulation.scenarios.indoors import room_walls
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import WallWorld, box
from test.support.replay import LASER_BACKENDS, Replay, position_errors

pytestmark = pytest.mark.parametrize("backend", LASER_BACKENDS)


class SlippingWheels(Wheels):
    """They count too much only where nothing can be seen, so no calibration helps."""

    def reckon(self, poses, rng):
        bare = (poses[:, 1] < 2) & (poses[:, 0] > 7) & (poses[:, 0] < 20)
        extra = 0.075 * np.cumsum(np.diff(poses[:, 0], prepend=0) * bare)
        return super().reckon(poses + np.outer(extra, [1, 0, 0]), rng)


@pytest.fixture(scope="module")
def drifting_loop():
    """One long side of this loop is bare, so odometry's error along it stays until it closes."""
    walls = [box(0, 0, 26, 7), box(2, 2, 24, 5), box(2.5, 0, 3.1, 0.4), box(0, 3, 0.3, 4)]
    walls += [box(x, 6.65, x + 0.3 + 0.03 * x, 7) for x in (2, 4.5, 6, 9, 11, 14.5, 16, 19, 22)]
    robot = replace(ROBOTS["waffle_pi"], wheels=SlippingWheels())
    drive = drive_through([(1, 1), (25, 1), (25, 6), (1, 6), (1, 1), (4, 1)], 0.5, 1.5)
    simulation = laser_simulation("loop", WallWorld(np.vstack(walls)), drive, robot, 0)
    return simulation, list(simulation.with_transforms(["/scan", "/odom"]))


def test_closing_a_loop_revises_the_whole_path(drifting_loop, backend):
    simulation, messages = drifting_loop
    unclosed = map_recording(Replay(messages), overrides={"loop_closure.enabled": False})
    closed = map_recording(Replay(messages), backend)
    assert position_errors(simulation, unclosed).max() > 0.7
    assert closed.report["metrics"]["loops_closed"] >= 1
    assert position_errors(simulation, closed)[-1] < 0.05
    assert (
        position_errors(simulation, closed).mean()
        < 0.5 * position_errors(simulation, unclosed).mean()
    )
    assert np.hypot(*np.diff(closed.poses[:, :2], axis=0).T).max() < 0.25
    for segment in closed.map.segments or ():
        assert distance_to_a_wall(closed.map.grid, segment) < 0.1
    assert backend != "voronoi" or closed.map.topology["loops"] == 1


def distance_to_a_wall(grid, segment):
    walls = KDTree(grid.centres(grid.cells == OCCUPIED))
    return np.median(walls.query(np.linspace(segment.start, segment.end, 9))[0])


def test_the_other_thread_closes_the_same_loop(drifting_loop, backend):
    simulation, messages = drifting_loop
    mapper = Mapper(load_settings(backend), live=True)
    mapper.push_all(messages)
    mapper.finish()
    assert position_errors(simulation, mapper.result())[-1] < 0.05


@pytest.mark.parametrize("seed", [1])  # the benchmark has twenty
def test_identical_corridors_get_no_false_loop(seed, backend):
    simulation = build_simulation("identical_corridors", seed=seed)
    assert position_errors(simulation, map_recording(simulation, backend)).max() < 0.5


def test_the_state_follows_the_area_and_not_the_time(backend):
    def state_size(laps):
        route = [(1, 0.9), *[(4, 0.9), (3.7, 3.4), (1.2, 3.3), (1, 0.9)] * laps]
        drive = drive_through(route, 0.5, 1.5)
        simulation = laser_simulation(
            "laps", WallWorld(room_walls()), drive, ROBOTS["waffle_pi"], 0
        )
        return sum(array.nbytes for array in map_recording(simulation, backend).state.values())

    assert state_size(16) < 1.2 * state_size(4)
