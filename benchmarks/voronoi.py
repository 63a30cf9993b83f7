"""The figures of docs/backends/voronoi.md. Name parts to run only those, as in `plans maps`."""

import sys
import time
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import ndimage

from benchmarks.harness import DATA, table
from benchmarks.voronoi_experiments import (
    FAILURES,
    WAFFLE,
    laps_round_a_box,
    laser_fails,
    person_steps_in_front,
    position_errors,
    standing_in,
)
from sweep_core.geometry import between
from sweep_core.maps import FREE, Raster
from sweep_slam.settings import load_settings
from sweep_slam.simulation.exploration import Exploration, prepare_exploration
from sweep_slam.simulation.floor_plan import floor_plan
from sweep_slam.simulation.touring import clearance
from sweep_slam.simulation.world import GridWorld, box
from voronoi_explorer.frontier_mission import FrontierMission

PLANS = range(100, 120)
IST = DATA / "maps/ist_5th_floor/5th_floor.yaml"
HEADER = [
    "World", "End", "Collisions", "Least gap, m", "Seen, %", "Loops", "True loops", "Driven, m",
    "Diagram, m", "Worst error, m", "Step, ms: mean", "99%", "worst", "Diagram, ms", "Mapping, ms",
    "× real time",
]  # fmt: skip


def explored(name, run, loops):
    diagrams, begin_diagram = {}, FrontierMission._begin_diagram

    def timed_diagram(*arguments):
        """A node gives this work to another thread, so it is timed apart from control."""
        began, step = time.thread_time(), len(run.control_seconds)
        future = begin_diagram(*arguments)
        diagrams[step] = 1e3 * (time.thread_time() - began)
        return future

    began = time.process_time()
    run.explorer.explore()
    with mock.patch.object(FrontierMission, "_begin_diagram", timed_diagram):
        run.run(3600)
    speed = run.robot.time / (time.process_time() - began)
    metrics, steps = run.result().report["metrics"], 1e3 * np.array(run.control_seconds)
    steps[list(diagrams)] -= list(diagrams.values())
    return [
        name,
        *(metrics[key] for key in ("phase", "collisions", "least_clearance")),
        f"{100 * metrics['coverage']:.1f}",
        metrics["loops"],
        loops,
        metrics["driven_length"],
        metrics["graph_length"],
        position_errors(run).max(),
        steps.mean(),
        np.percentile(steps, 99),
        steps.max(),
        np.mean(list(diagrams.values())),
        1e3 * np.mean(run.mapping_seconds),
        speed,
    ]


def true_loops(arena):
    """Holes in the floor that circles of the body's radius, and of 5 cm more, can reach."""
    grid, counts = arena.world.grid, set()
    room = clearance(grid) - grid.resolution / 2
    for radius in np.linspace(0.257, 0.307, 6):
        regions = ndimage.label(room >= radius, np.ones((3, 3)))[0]
        own = replace(grid, cells=regions).values_at(arena.start[None, :2].copy())[0]
        counts.add(ndimage.label(regions != own)[1] - 1)
    return str(min(counts)) if len(counts) == 1 else f"{min(counts)} to {max(counts)}"


def without_specks(arena):
    """The same floor less its islands under 0.25 m², which are noise of the run that mapped it."""
    grid = arena.world.grid
    islands = ndimage.label(grid.cells != FREE, np.ones((3, 3)))[0]
    small = np.bincount(islands.ravel())[islands] * grid.resolution**2 < 0.25
    cells = np.where(small, np.int8(FREE), grid.cells)
    return replace(arena, world=GridWorld(Raster(cells, grid.resolution, grid.origin)))


def plans():
    runs = ((seed, prepare_exploration("floor_plan", seed=seed)) for seed in PLANS)
    table(HEADER, (explored(f"plan {seed}", run, floor_plan(seed).loops) for seed, run in runs))


def maps():
    def runs():
        yield "turtlebot3_world", prepare_exploration(str(DATA / "maps/turtlebot3_world/map.yaml"))
        yield "ist_5th_floor", (ist := prepare_exploration(str(IST)))
        yield "ist_5th_floor, east", prepare_exploration(str(IST), start=(-4, -5.5, 0))
        settings = load_settings("voronoi", robot="waffle_pi")
        yield "ist_5th_floor, no specks", Exploration(without_specks(ist.arena), WAFFLE, settings)
        basement = DATA / "maps/mit_stata_basement/basement_fixed.map.yaml"
        yield "mit_stata_basement", prepare_exploration(str(basement))

    table(HEADER, (explored(name, run, true_loops(run.arena)) for name, run in runs()))
    halls = {
        "hall, from a wall": standing_in([box(0, 0, 19, 16)], (2, 8, 0)),
        "hall, blind": standing_in([box(0, 0, 19, 16)], (8, 8, 0), **{"limits.blind_distance": 60}),
    }
    table(HEADER, (explored(name, run, 0) for name, run in halls.items()))


def failures():
    trials = [laser_fails(seed) for seed in range(200)]

    def row(kind):
        own = [trial for trial in trials if trial["kind"] == kind]
        of = {key: np.array([trial[key] for trial in own]) for key in own[0]}
        counts = (of["collisions"].sum(), (of["last_advance"] < 0.5).sum(), of["said"].sum())
        return kind, len(own), *counts, of["least_clearance"].min(), of["driven"].max()

    header = ["Failure", "Trials", "Collisions", "Stopped in 0.5 s", "Named"]
    table([*header, "Least gap, m", "Driven on, m"], map(row, FAILURES))


def laps():
    def box_laps(refine):
        run, counts = laps_round_a_box(5, refine=refine)
        moved = between(run.arena.start, run.robot.pose)
        drift = np.hypot(*(run.robot.odometry - moved)[:2])
        return refine, position_errors(run).max(), drift, *zip(*counts)

    def corridor(refine):
        run = standing_in([box(0, 0, 32, 2)], (1, 1, 0), refine=refine)
        run.explorer.explore()
        phase = run.run(600)
        unobservable = run.backend.metrics()["scans_unobservable"] / run.mapper.sweeps
        off_middle = np.abs(run.robot.drive.poses[:, 1] - 1).max()
        return refine, phase.value, 100 * unobservable, position_errors(run).max(), off_middle

    both = (True, False)
    table(["refine", "Worst error, m", "Odometry's, m", "Nodes", "Vertices"], map(box_laps, both))
    table(
        ["refine", "End", "Unobservable, %", "Worst error, m", "Off middle, m"], map(corridor, both)
    )
    gaps = (0.15, 0.2, 0.3)
    table(
        ["Person ahead, m", "Still after, s", "Gap left, m"],
        ((gap, *person_steps_in_front(gap)[1:]) for gap in gaps),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (plans, maps, failures, laps)}
    for name in sys.argv[1:] or parts:
        parts[name]()
