"""A building that invites false loops: identical corridors, with identical doors."""

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import find_robot
from sweep_slam.simulation.scenarios import DEFAULT_ROBOT, Scenario
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.world import WallWorld, box, outline

_CORRIDORS, _PITCH, _WIDTH, _LENGTH = 4, 5.0, 2.0, 28.0
_DOOR_PITCH, _DOOR_WIDTH, _DOOR_DEPTH = 3.0, 0.9, 0.25


def _block(bottom: float) -> Array:
    """The rooms between two corridors, seen from outside: two rows of shut doors."""
    top = bottom + _PITCH - _WIDTH
    doors = np.arange(_WIDTH + 1.0, _LENGTH - _WIDTH - _DOOR_WIDTH, _DOOR_PITCH)
    notch = [(0.0, 0.0), (0.0, _DOOR_DEPTH), (_DOOR_WIDTH, _DOOR_DEPTH), (_DOOR_WIDTH, 0.0)]
    side = [
        (_WIDTH, 0.0),
        *((x + dx, dy) for x in doors for dx, dy in notch),
        (_LENGTH - _WIDTH, 0.0),
    ]
    return outline(*((x, bottom + y) for x, y in side), *((x, top - y) for x, y in side[::-1]))


def _build(robot: str | None, seed: int) -> Simulation:
    """Takes the corridors in an order that the seed picks, and then two of them again."""
    blocks = [_block(_WIDTH + row * _PITCH) for row in range(_CORRIDORS - 1)]
    shell = box(0.0, 0.0, _LENGTH, (_CORRIDORS - 1) * _PITCH + _WIDTH)
    order = np.random.default_rng(seed).permutation(_CORRIDORS).tolist()
    ends, route = [_WIDTH / 2, _LENGTH - _WIDTH / 2], []
    for row in order + order[:2]:
        route += [(x, _WIDTH / 2 + row * _PITCH) for x in ends]
        ends.reverse()
    vehicle = find_robot(robot or DEFAULT_ROBOT)
    drive = drive_through(route, vehicle.speed, vehicle.turn_rate)
    return laser_simulation(
        "identical_corridors", WallWorld(np.vstack([shell, *blocks])), drive, vehicle, seed
    )


SCENARIOS = [Scenario("identical_corridors", "Four alike corridors of alike doors", _build)]
