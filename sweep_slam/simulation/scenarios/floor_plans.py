"""Generated buildings, and the paper's box in a room."""

import numpy as np

from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.floor_plan import floor_plan
from sweep_slam.simulation.robots import find_robot
from sweep_slam.simulation.scenarios import DEFAULT_ROBOT, Scenario
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.touring import plan_tour
from sweep_slam.simulation.world import WallWorld, box

BOX_LAP = [(4.3, 0.8), (4.3, 3.4), (0.9, 3.4), (0.9, 0.8)]
"""The corners of a lap of 12 m round the box."""


def _floor_plan(robot: str | None, seed: int) -> Simulation:
    vehicle, arena = find_robot(robot or DEFAULT_ROBOT), floor_plan(seed).arena
    floor = arena.world.raster(arena.start.tolist())
    tour = plan_tour(floor, vehicle.radius, np.random.default_rng(seed))
    drive = drive_through(tour, vehicle.speed, vehicle.turn_rate)
    return laser_simulation(arena.name, arena.world, drive, vehicle, seed)


def _box_room(robot: str | None, seed: int) -> Simulation:
    vehicle = find_robot(robot or DEFAULT_ROBOT)
    world = WallWorld(np.vstack([box(0, 0, 5.2, 4.2), box(1.8, 1.6, 3.4, 2.6)]))
    drive = drive_through([(2.0, 0.8), *BOX_LAP, (2.5, 0.8)], vehicle.speed, vehicle.turn_rate)
    return laser_simulation("box_room", world, drive, vehicle, seed)


SCENARIOS = [
    Scenario("floor_plan", "A generated building; the seed chooses which", _floor_plan),
    Scenario("box_room", "One lap round a box in a room", _box_room),
]
