"""The built-in scenarios, and tours of any map_server map."""

import importlib
import pkgutil
from functools import cache
from pathlib import Path

import numpy as np

from sweep_core.errors import InputError
from sweep_core.maps import Raster
from sweep_slam.outputs.map_server import read_laser_map
from sweep_slam.outputs.transaction import reading
from sweep_slam.simulation import scenarios as scenario_package
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import find_robot
from sweep_slam.simulation.scenarios import DEFAULT_ROBOT, Scenario
from sweep_slam.simulation.simulation import Simulation, laser_simulation
from sweep_slam.simulation.touring import plan_tour
from sweep_slam.simulation.world import GridWorld

DEFAULT_SCENARIO = "office"


@cache
def scenarios() -> dict[str, Scenario]:
    """Every built-in scenario, by name."""
    modules = pkgutil.iter_modules(scenario_package.__path__, f"{scenario_package.__name__}.")
    listed = [importlib.import_module(module.name).SCENARIOS for module in modules]
    return {scenario.name: scenario for group in listed for scenario in group}


def demo_scenario(backend: str) -> str:
    """The scenario that shows a back end at work."""
    return next((s.name for s in scenarios().values() if backend in s.demo_for), DEFAULT_SCENARIO)


def build_simulation(scenario_or_map: str, robot: str | None = None, seed: int = 0) -> Simulation:
    """A built-in scenario, or a tour of the map that a YAML file describes."""
    if scenario_or_map in scenarios():
        return scenarios()[scenario_or_map].build(robot, seed)
    path = Path(scenario_or_map)
    grid, vehicle = read_world(path), find_robot(robot or DEFAULT_ROBOT)
    tour = plan_tour(grid, vehicle.radius, np.random.default_rng(seed))
    drive = drive_through(tour, vehicle.speed, vehicle.turn_rate)
    return laser_simulation(path.stem, GridWorld(grid), drive, vehicle, seed)


def read_world(path: Path) -> Raster:
    """The map that was given in place of a scenario's name."""
    with reading(path):
        if not path.is_file():
            raise InputError(
                f"'{path}' is neither a map's YAML file nor a scenario. "
                f"The scenarios are: {', '.join(scenarios())}."
            )
        return read_laser_map(path)
