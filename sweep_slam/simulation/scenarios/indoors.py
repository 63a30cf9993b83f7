"""A furnished office, a small room and a bare corridor."""

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import find_robot
from sweep_slam.simulation.scenarios import DEFAULT_ROBOT, Scenario
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.world import WallWorld, box, outline


def office_walls() -> Array:
    """A corridor round a core, with four furnished rooms off it: 15 m by 10 m."""
    shell = outline(
        (0, 0), (11, 0), (11, 1.2), (11.2, 1.2), (11.2, 0), (15, 0), (15, 3.6), (11.2, 3.6),
        (11.2, 2.4), (11, 2.4), (11, 4.4), (11.2, 4.4), (11.2, 3.8), (15, 3.8), (15, 8.2),
        (13.2, 10), (11.2, 10), (11.2, 5.6), (11, 5.6), (11, 6.4), (8.6, 6.4), (8.6, 6.6),
        (11, 6.6), (11, 10), (5.2, 10), (5.2, 6.6), (7.4, 6.6), (7.4, 6.4), (3.2, 6.4),
        (3.2, 6.6), (5, 6.6), (5, 10), (0, 10), (0, 6.6), (2, 6.6), (2, 6.4), (0, 6.4),
    )  # fmt: skip
    core = outline(
        (2, 2), (4.5, 2), (4.5, 2.5), (5.5, 2.5), (5.5, 2), (9, 2), (9, 4.4), (7.6, 4.4),
        (7.6, 4), (6.6, 4), (6.6, 4.4), (2, 4.4),
    )  # fmt: skip
    furniture = [
        box(3.0, 0.0, 3.8, 0.3), box(7.2, 0.0, 7.6, 0.35), box(0.0, 3.0, 0.3, 3.9),
        box(13.6, 0.0, 15.0, 0.7), box(14.3, 2.6, 15.0, 3.6), box(14.2, 4.8, 15.0, 6.6),
        box(11.2, 8.4, 11.8, 9.4), box(5.2, 9.2, 7.0, 10.0), box(9.7, 8.0, 10.2, 8.5),
        box(0.0, 8.4, 0.7, 10.0), box(3.7, 9.1, 5.0, 10.0), box(5.0, 6.1, 5.6, 6.4),
    ]  # fmt: skip
    return np.vstack([shell, core, *furniture])


def room_walls() -> Array:
    """An L-shaped room with a pillar and a cupboard: 6 m by 4.5 m."""
    shell = outline((0, 0), (6, 0), (6, 3), (4.4, 3), (4.4, 4.5), (0.8, 4.5), (0, 3.7))
    return np.vstack([shell, box(2.2, 1.8, 2.9, 2.4), box(5.3, 0.0, 6.0, 0.6)])


def _indoors(name: str, summary: str, walls: Array, route: list[tuple[float, float]]) -> Scenario:
    def build(robot: str | None, seed: int) -> Simulation:
        vehicle = find_robot(robot or DEFAULT_ROBOT)
        drive = drive_through(route, vehicle.speed, vehicle.turn_rate)
        return laser_simulation(name, WallWorld(walls), drive, vehicle, seed)

    return Scenario(name, summary, build)


_OFFICE_ROUTE = [
    (1, 1), (10, 1), (10.3, 1.8), (13.2, 1.8), (10, 1.8), (10, 5), (12.8, 5), (13, 8), (12.8, 5),
    (10, 5), (8, 5.4), (8, 8.4), (8, 5.4), (2.6, 5.4), (2.6, 8.4), (2.6, 5.4), (1, 5.4), (1, 1),
    (4, 1),
]  # fmt: skip
_ROOM_ROUTE = [(1, 0.9), (4, 0.9), (3.7, 3.4), (1.2, 3.3), (1, 0.9), (2, 0.9)]

SCENARIOS = [
    _indoors("office", "A loop of corridor and four rooms", office_walls(), _OFFICE_ROUTE),
    _indoors("room", "One short lap of a small room", room_walls(), _ROOM_ROUTE),
    _indoors(
        "bare_corridor", "30 m between two plain walls", box(0, 0, 32, 2), [(1, 1), (31.2, 1)]
    ),
]
