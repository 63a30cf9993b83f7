"""Closed-loop runs in small worlds, for the explorer's tests and benchmarks."""

import math
from dataclasses import replace

import numpy as np

from sweep_core.geometry import between_each, inverse, transform_points
from sweep_slam.settings import load_settings
from sweep_slam.simulation.arenas import judge
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.closed_loop import Arena
from sweep_slam.simulation.exploration import Exploration, prepare_exploration
from sweep_slam.simulation.lidar import LaserFailure
from sweep_slam.simulation.robots import ROBOTS, Robot, Wheels
from sweep_slam.simulation.scenarios.floor_plans import BOX_LAP
from sweep_slam.simulation.simulation import EPOCH
from sweep_slam.simulation.world import Walker, WallWorld, box

WAFFLE = ROBOTS["waffle_pi"]
WORN_WHEELS = Wheels(scale=1.03, turn_scale=0.97, drift=0.015)


def standing_in(walls, start, walkers=(), robot: Robot = WAFFLE, failure=None, **overrides):
    """A Waffle Pi that has taken its first scans. Overrides are under `voronoi.`."""
    arena = Arena("test", WallWorld(np.vstack(walls), list(walkers)), np.array(start, dtype=float))
    values = {f"voronoi.{key}": value for key, value in overrides.items()}
    run = Exploration(arena, robot, load_settings("voronoi", robot="waffle_pi", overrides=values))
    run.robot.failure = failure
    while not run.mapper.sweeps:
        run.step()
    return run


def in_map_frame(run, point):
    return transform_points(inverse(run.arena.start), np.array([point], dtype=float))[0]


def position_errors(run):
    """Metres from the truth, for each scan."""
    truth = run.robot.drive.at(run.mapper.stamps - EPOCH)
    offsets = between_each(truth[:1], truth) - run.backend.trajectory().poses
    return np.hypot(offsets[:, 0], offsets[:, 1])


def laps_round_a_box(laps, **overrides):
    """Explore, then go round by goals. Gives the run, and nodes and vertices after each lap."""
    walls = [build_simulation("box_room").world.walls]
    run = standing_in(
        walls, (*BOX_LAP[-1], 0), (), replace(WAFFLE, wheels=WORN_WHEELS), **overrides
    )
    run.explorer.explore()
    run.run(300)
    counts = []
    for _ in range(laps):
        for corner in BOX_LAP:
            run.explorer.go_to(in_map_frame(run, corner))
            assert run.run(120).value == "arrived"
        nodes = run.backend.map().topology["nodes"]
        counts.append((len(nodes), run.backend.metrics()["bifurcations_visited"]))
    return run, counts


def person_steps_in_front(gap):
    """In a corridor, at full speed, legs appear `gap` metres from the bumper and stay for 3 s.

    Gives the run, the seconds until it stood still, and the metres that were left.
    """
    legs, radius = np.array([99.0, 99.0]), 0.15
    person = Walker(lambda times: np.tile(legs, (len(times), 1)), radius)
    run = standing_in([box(0, 0, 9, 1.2)], (0.6, 0.6, 0), [person])
    run.explorer.explore()
    while run.robot.pose[0] < 2.5:
        run.step()
    assert run.command.speed > 0.25
    bumper, appeared = run.backend.parameters.body.front, run.robot.time
    legs[:] = run.robot.pose[:2] + np.array([bumper + gap + radius, 0.0])
    run.run(3.0)
    drive = run.robot.drive
    moving = np.flatnonzero(np.hypot(*np.diff(drive.poses[:, :2], axis=0).T) > 1e-4)
    left = np.hypot(*(drive.poses[:, :2] - legs).T).min() - bumper - radius
    legs[:] = 99.0
    return run, drive.times[moving[-1] + 1] - appeared, left


SPELLINGS = ("0", "nan", "inf", "-inf", "range_max")
FAILURES = ("whole laser", "sector ahead", "any sector", "frozen")


def laser_fails(seed):
    """The laser fails in a generated building; in one trial of five, from the start.

    Seeds take the kinds of failure and the spellings in turn. Gives what happened in the next 40 s.
    """
    rng = np.random.default_rng([seed, 13])
    kind, spelling = FAILURES[seed % 4], SPELLINGS[seed // 4 % 5]
    run = prepare_exploration("floor_plan", "burger" if seed % 3 == 2 else "waffle_pi", seed)
    run.explorer.explore()
    from_the_start = rng.random() < 0.2
    run.run(0.0 if from_the_start else rng.uniform(1, 45))
    run.run(0.0 if from_the_start else 20, lambda: run.command.speed > 0.1)
    if not run.explorer.phase.is_moving:
        run.explorer.go_to(run.backend.trajectory().poses[run.mapper.sweeps // 2])
    half_width = math.pi if kind == "whole laser" else math.radians(rng.uniform(10, 90))
    bearing = rng.uniform(-math.pi, math.pi) if kind == "any sector" else 0.0
    run.robot.failure = LaserFailure(
        "frozen" if kind == "frozen" else spelling, half_width, bearing
    )
    failed_at, advancing = run.robot.time, [0.0]

    def note_command():
        if run.command.speed > 0:
            advancing.append(run.robot.time - failed_at)

    run.run(40, note_command)
    drive, body = run.robot.drive, run.backend.parameters.body
    judged = judge(run.arena, drive.poses[::2].copy(), run.backend.map().grid, body)
    return {
        "kind": kind,
        "collisions": judged["collisions"],
        "least_clearance": judged["least_clearance"],
        "last_advance": advancing[-1],
        "driven": np.hypot(*np.diff(drive.poses[drive.times >= failed_at, :2], axis=0).T).sum(),
        "said": bool(run.explorer.fault),
    }
