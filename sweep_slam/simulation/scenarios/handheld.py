"""A laser and an IMU carried by hand round a 40 m loop."""

import math
from dataclasses import replace

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.simulation.carrying import Carry, Gait
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import find_robot
from sweep_slam.simulation.scenarios import Scenario
from sweep_slam.simulation.tilting import Rig, Storey, TiltingSimulation
from sweep_slam.simulation.world import WallWorld, box, outline

WALK = Gait(height=1.2, sway=math.radians(15), wobble=math.radians(3), bounce=0.02, smoothing=0.2)
ROUTE = [(1.5, 1.4), (15.2, 1.4), (15.2, 9.0), (1.4, 9.0), (1.4, 1.0)]
_SPEED, _TURN_RATE, _CORNER, _REST = 1.2, 1.2, 0.9, 2.0


def gallery_walls() -> Array:
    """A passage with bays and cupboards round a core, and a hall at one end: 19 m by 11 m."""
    shell = outline(
        (0, 0), (5.13, 0), (5.13, -0.62), (7.31, -0.62), (7.31, 0), (17.22, 0), (18.94, 1.83),
        (18.94, 10.37), (11.46, 10.37), (11.46, 10.91), (9.58, 10.91), (9.58, 10.37), (0, 10.37),
        (0, 6.44), (-0.47, 6.44), (-0.47, 4.72), (0, 4.72),
    )  # fmt: skip
    core = outline(
        (2.77, 2.68), (8.84, 2.68), (8.84, 3.36), (10.42, 3.36), (10.42, 2.68), (12.61, 2.68),
        (13.53, 3.79), (13.53, 7.66), (7.19, 7.66), (7.19, 6.93), (5.56, 6.93), (5.56, 7.66),
        (2.77, 7.66),
    )  # fmt: skip
    furniture = [
        box(2.92, 0.0, 3.74, 0.41), box(11.33, 0.0, 12.28, 0.38), box(16.81, 3.52, 17.24, 3.96),
        box(16.81, 6.87, 17.24, 7.31), box(13.62, 9.94, 14.49, 10.37), box(3.88, 9.99, 5.07, 10.37),
        box(0.0, 8.03, 0.36, 8.82), box(2.44, 3.61, 2.77, 4.23),
    ]  # fmt: skip
    return np.vstack([shell, core, *furniture])


def handheld(robot: str | None = None, seed: int = 0, gait: Gait = WALK) -> TiltingSimulation:
    """The laser of `robot`, by default a UTM-30LX, with no odometry."""
    rig = Rig(replace(find_robot(robot or "hokuyo"), wheels=None, mount=(0.05, 0.0, 0.08)))
    drive = drive_through(ROUTE, _SPEED, _TURN_RATE, _CORNER, _REST)
    carry = Carry(drive, gait, np.random.default_rng([seed, 4]))
    return TiltingSimulation("handheld", Storey(WallWorld(gallery_walls())), carry, rig, seed)


SCENARIOS = [Scenario("handheld", "A swaying laser and IMU, walked round a 40 m loop", handheld)]
