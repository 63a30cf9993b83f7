"""Recordings in which a robot is carried, or its scans pause."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.calibration import aligned_error
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.simulation.driving import Drive, drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.indoors import office_walls
from sweep_slam.simulation.simulation import laser_simulation
from sweep_slam.simulation.world import WallWorld, box, outline
from test.support.replay import Replay, simulated

OTHER_FLOOR = np.vstack(
    [
        outline((100, 0), (107, 1), (108, 4), (104, 6.5), (101, 5), (99.5, 2.5)),
        box(103, 2.6, 103.9, 3.1),
    ]
)
ON_OTHER_FLOOR = [(101, 1.5), (105.5, 2), (105, 4.5)]


def office_route(first, last):
    """Poses of the office's own tour, between two times."""
    drive = simulated("office", "burger")[0].drive
    return drive.poses[(drive.times >= first) & (drive.times < last)], drive.times[1]


@cache
def carried(*legs):
    """A Burger with no odometry, which is put from the end of each leg to the start of the next.

    A leg is a pair of times in the office's tour, or None for a drive on another floor.
    """
    step = office_route(0, 1)[1]
    upstairs = drive_through(ON_OTHER_FLOOR, 0.22, 1.0)
    upstairs = upstairs.at(np.arange(0, upstairs.times[-1], step))
    poses = np.vstack([upstairs if leg is None else office_route(*leg)[0] for leg in legs])
    world = WallWorld(np.vstack([office_walls(), OTHER_FLOOR]))
    drive = Drive(np.arange(len(poses)) * step, poses)
    simulation = laser_simulation("carried", world, drive, ROBOTS["burger"], 0)
    return simulation, Replay(simulation.messages(["/scan", "/tf_static"]))


def error_of(simulation, result, rows=slice(None)):
    """Metres RMS from the truth, after alignment."""
    stamps = result.stamps[rows]
    return aligned_error(tum_rows(stamps, result.poses[rows]), simulation.truth(stamps))


def _ward_walls():
    """Four rooms that are alike, off a corridor whose two ends differ."""
    rooms = [
        wall
        for x in (0, 3.5, 7, 10.5)
        for wall in (
            outline((x + 1.2, 1), (x, 1), (x, 4.5), (x + 3.4, 4.5), (x + 3.4, 1), (x + 2.2, 1),
                    closed=False),
            box(x + 2.5, 2.6, x + 3.2, 4.3),
        )
    ]  # fmt: skip
    corners = (0, 1), (-1.5, 1), (-2, 0), (-1.5, -1), (15, -1), (15, 1), (13.9, 1)
    return np.vstack([*rooms, outline(*corners, closed=False)])


@cache
def in_the_ward(*route, rest=1.0):
    """The simulation and its recording. The ward is mapped by `WARD_TOUR`."""
    return _driven(_ward_walls(), drive_through(route, 0.8, 1.5, rest=rest))


def round_a_depot():
    """The recording of a lap of 26 m by 15 m, past three racks."""
    racks = [box(3 + k, 2 + 3 * k, 12 + 2 * k, 3 + 3 * k) for k in range(3)]
    drive = drive_through([(0, 0), (21, 0), (21, 11), (0, 11)], 1.2, 1.5)
    return _driven(np.vstack([box(-2, -2, 24, 13), *racks]), drive)[1]


def _driven(walls, drive):
    """By a robot with odometry and a 10 Hz laser of 12 m."""
    lidar = replace(ROBOTS["burger"].lidar, period=0.1, limits=(0.12, 12.0))
    robot = replace(ROBOTS["burger"], lidar=lidar)
    simulation = laser_simulation("driven", WallWorld(walls), drive, robot, 0)
    return simulation, Replay(simulation.messages(["/scan", "/odom", "/tf_static"]))


WARD_TOUR = (
    (0, 0),
    *(point for x in (1.7, 8.7, 12.2) for point in ((x, 0), (x, 2.6), (x, 0))),
    (5.2, 0),
    (5.2, 2.6),
)
