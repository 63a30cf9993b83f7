"""A car among houses, with a scanner so slow that it drives metres during one sweep."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep_core.arrays import Array
from sweep_core.geometry import transform_points
from sweep_slam.simulation.driving import STEP, Drive
from sweep_slam.simulation.lidar import Lidar
from sweep_slam.simulation.robots import Robot, Wheels, find_robot
from sweep_slam.simulation.scenarios import Scenario
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.world import WallWorld, box

# One beam, 1° on, from each turn of a 75 Hz scanner: 2.4 s for the front half of a 4.8 s turn.
_SLOW_SCANNER = Lidar("laser", 4.8, 181, math.pi, (0.3, 80.0), (0.02, 0.0))
_ONE_HERTZ_SCANNER = Lidar("laser", 1.0, 360, math.tau, (0.3, 80.0), (0.03, 0.0))
_WHEELS = Wheels(scale=1.02, turn_scale=0.98, drift=0.002, noise=(0.01, 0.003), rate=50.0)

# Round two blocks in a figure of eight, and along the first street again: (column, row).
_ROUTE = [(0, 0), (1, 0), (1, 1), (2, 1), (2, 0), (1, 0), (1, 1), (0, 1), (0, 0), (1, 0)]
_ACCELERATION = 2.0  # m/s², from and to rest


@dataclass(frozen=True)
class _Town:
    name: str
    summary: str
    scanner: Lidar
    speeds: tuple[float, float]
    """The least and greatest cruising speed."""
    block: float
    """The usual metres between crossings."""
    bend: float
    """The radius of the car's turns."""

    def build(self, robot: str | None, seed: int) -> Simulation:
        rng = np.random.default_rng([seed, 0])
        xs, ys = (np.cumsum(self.block * rng.uniform(0.8, 1.2, count)) for count in (3, 2))
        crossings = np.array([(xs[column], ys[row]) for column, row in _ROUTE])
        drive = _drive(crossings, self.bend, self.speeds)
        car = Robot(self.scanner, (1.2, 0.0, 0.5), self.speeds[1], 1.0, 2.0, _WHEELS)
        car = replace(car, base="base_link") if robot is None else find_robot(robot)
        return laser_simulation(self.name, WallWorld(_houses(xs, ys, drive, rng)), drive, car, seed)


def _houses(xs: Array, ys: Array, drive: Drive, rng: np.random.Generator) -> Array:
    """The walls of detached houses on both sides of each street, none quite square to it."""
    streets = [((xs[0] - 12, y, 0.0), np.ptp(xs) + 24) for y in ys]
    streets += [((x, ys[0] - 12, math.pi / 2), np.ptp(ys) + 24) for x in xs]
    houses, taken = [], drive.poses[::20, :2]
    for start, length in streets:
        for side in (-1, 1):
            place = 0.0
            while place < length:
                half = rng.uniform((3.0, 2.5), (7.0, 4.0))
                setback = side * (rng.uniform(4.5, 7.0) + half[1])
                centre = transform_points(np.array(start), np.array([[place + half[0], setback]]))
                pose = np.r_[centre[0], start[2] + rng.normal(0.0, 0.08)]
                local = ((taken - pose[:2]) @ [1, 1j] * np.exp(-1j * pose[2])).view(float)
                if (np.abs(local.reshape(-1, 2)) < half + 2.5).all(axis=1).any():
                    place += 1.0
                    continue
                walls = transform_points(pose, box(*-half, *half).reshape(-1, 2)).reshape(-1, 4)
                houses.append(walls)
                taken = np.vstack([taken, *np.linspace(walls[:, :2], walls[:, 2:], 8)])
                place += 2 * half[0] + rng.uniform(2.5, 5.0)
    return np.vstack(houses)


def _drive(crossings: Array, radius: float, speeds: tuple[float, float]) -> Drive:
    """From rest to rest through right-angled `crossings` (n, 2), each rounded to `radius`."""
    streets = np.diff(crossings @ [1, 1j])
    headings = np.unwrap(np.angle(streets))
    straights = np.abs(streets) - 2 * radius
    straights[[0, -1]] += radius
    pieces = np.column_stack([straights, np.full(len(streets), 0.5 * math.pi * radius)])
    knots = np.r_[0.0, pieces.ravel()[:-1].cumsum()]
    travelled = [0.0]
    while (left := knots[-1] - travelled[-1]) > 0:
        time = len(travelled) * STEP
        cruise = speeds[0] + (speeds[1] - speeds[0]) * math.sin(0.1 * time) ** 2
        speed = min(cruise, _ACCELERATION * time, math.sqrt(2 * _ACCELERATION * left))
        travelled.append(travelled[-1] + speed * STEP)
    yaws = np.interp(travelled, knots, np.repeat(headings, 2))
    steps = np.diff(travelled) * np.exp(0.5j * (yaws[1:] + yaws[:-1]))
    places = complex(*crossings[0]) + np.r_[0.0, steps.cumsum()]
    poses = np.column_stack([places.real, places.imag, np.angle(np.exp(1j * yaws))])
    return Drive(np.arange(len(poses)) * STEP, poses)


_TOWN = _Town("town", "A car at 2–3 m/s with a 0.2 Hz scanner", _SLOW_SCANNER, (2, 3), 36, 6)
_FAST = _Town(
    "town_fast", "A car at 10 m/s with a 1 Hz scanner", _ONE_HERTZ_SCANNER, (10, 10), 70, 18
)

SCENARIOS = [
    Scenario(_TOWN.name, _TOWN.summary, _TOWN.build, demo_for=("otf_lines",)),
    Scenario(_FAST.name, _FAST.summary, _FAST.build),
]
