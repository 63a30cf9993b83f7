"""Recordings in which a robot is carried, or its scans pause."""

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
