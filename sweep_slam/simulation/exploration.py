"""The explorer in closed loop with a simulated robot, through the same pipeline as a real one."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from sweep_core.measurements import Scan
from sweep_slam.mapper import Mapper
from sweep_slam.result import Result
from sweep_slam.settings import Settings, load_settings
from sweep_slam.simulation.arenas import find_arena, judge
from sweep_slam.simulation.catalogue import DEFAULT_ROBOT
from sweep_slam.simulation.closed_loop import Arena, DrivenRobot
from sweep_slam.simulation.robots import Robot, find_robot
from sweep_slam.simulation.simulation import EPOCH, Simulation
from voronoi_explorer.backend import VoronoiSlam
from voronoi_explorer.explorer import Explorer, warm_up
from voronoi_explorer.mission import Phase
from voronoi_explorer.parameters import VoronoiParameters
from voronoi_explorer.safety_controller import STOP


class Exploration:
    """Tell `explorer` what to do, then `run`."""

    def __init__(
        self,
        arena: Arena,
        robot: Robot,
        settings: Settings,
        seed: int = 0,
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self.arena = arena
        self.robot = DrivenRobot(arena, robot, seed, EPOCH)
        self.mapper = Mapper(settings, seed=seed, on_warning=on_warning)
        self.mapper.rewind_by(None)  # the explorer builds on the map as it stands
        self.backend = cast(VoronoiSlam, self.mapper.backend)
        self.explorer = Explorer(self.backend)
        self.command = STOP
        self.mapping_seconds: list[float] = []
        self.control_seconds: list[float] = []
        """CPU time of each step."""
        self.mapper.warm_up()
        warm_up()
        self.mapper.push(self.robot.mount())

    def step(self) -> None:
        """One turn of the laser."""
        arrived = self.robot.advance(*self.command)
        began = time.thread_time()
        tracked = [sweep for message in arrived for sweep in self.mapper.push(message)]
        mapped = time.thread_time()
        if tracked:
            self.command = self.explorer.step(cast(Scan, tracked[-1].sweep), tracked[-1].estimate)
            if self.explorer.fault:
                self.mapper.warn(self.explorer.fault)
        else:
            self.command = STOP
            self.explorer.halt()
        self.mapping_seconds.append(mapped - began)
        self.control_seconds.append(time.thread_time() - mapped)

    def run(self, seconds: float, interrupted: Callable[[], bool] = lambda: False) -> Phase:
        """Go on until the explorer stops by itself, or for `seconds` of simulated time."""
        end = self.robot.time + seconds
        while self.explorer.phase.is_moving and self.robot.time < end and not interrupted():
            self.step()
        return self.explorer.phase

    def simulation(self) -> Simulation:
        """The truth of the run so far."""
        return Simulation(self.arena.name, self.robot.drive, self.arena.world, [])

    def result(self) -> Result:
        """The map so far, with the run judged against the truth in its metrics."""
        self.mapper.finish()
        result, phase = self.mapper.result(), self.explorer.phase
        truth = self.robot.drive.poses[::2].copy()
        topology = result.map.topology or {}
        metrics = {
            **result.report["metrics"],
            **judge(self.arena, truth, result.map.grid, self.backend.parameters.body),
            "completed": phase is Phase.COMPLETE,
            "phase": phase.value,
            "simulated_seconds": self.robot.time,
            "driven_length": float(np.hypot(*np.diff(truth[:, :2], axis=0).T).sum()),
            "graph_length": sum(edge["length"] for edge in topology["edges"]),
            "loops": topology["loops"],
            "bifurcations_settled": len(self.explorer.settled),
        }
        report = {
            "recording": self.arena.name,
            "estimator_seconds": sum(self.mapping_seconds) + sum(self.control_seconds),
            "complete": not phase.is_moving,
            "start": self.arena.start.tolist(),
            **result.report,
            "metrics": metrics,
        }
        return replace(result, report=report)


def prepare_exploration(
    scenario_or_map: str,
    robot: str | None = None,
    seed: int = 0,
    start: Sequence[float] | None = None,
    config: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_warning: Callable[[str], None] | None = None,
    preset: str | None = None,
) -> Exploration:
    """A robot, by its profile, standing in a scenario's world or a map_server map."""
    robot = robot or DEFAULT_ROBOT
    vehicle = find_robot(robot)
    settings = load_settings(
        "voronoi", robot=robot, preset=preset, config=config, overrides=overrides
    )
    body = cast(VoronoiParameters, settings.own).body
    arena = find_arena(scenario_or_map, robot, seed, start, body)
    return Exploration(arena, vehicle, settings, seed, on_warning)
