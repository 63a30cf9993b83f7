"""Scans of simulated runs with their true poses, and a localizer fed with them."""

from dataclasses import replace
from functools import cache

import numpy as np

from sweep_core.backend import Status
from sweep_core.geometry import compose, inverse
from sweep_core.matching.laser_matcher import LaserMatcher
from sweep_core.measurements import Scan
from sweep_slam import load_settings
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.simulation.driving import drive_through
from sweep_slam.simulation.robots import ROBOTS
from sweep_slam.simulation.scenarios.indoors import office_walls
from sweep_slam.simulation.simulation import EPOCH, laser_simulation
from sweep_slam.simulation.world import WallWorld

OFFICE = WallWorld(office_walls())
OFFICE_ROUTE = [(1, 1), (10, 1), (10, 5), (8, 5.4), (8, 8.4)]


def simulation_of(world, route):
    vehicle = ROBOTS["waffle_pi"]
    drive = drive_through(route, vehicle.speed, vehicle.turn_rate)
    return laser_simulation("test", world, drive, vehicle, 0)


def scans_along(world, route):
    """The scans of a drive as the pipeline gives them, and their true poses."""
    simulation = simulation_of(world, route)
    # Left to itself, the pipeline cannot tell the beams' times until the robot first turns.
    settings = load_settings("hector", overrides={"scan.timing": "reverse"})
    pipeline = Pipeline(settings.shared, (Scan,), lambda text: None)
    messages = simulation.messages(["/scan", "/odom", "/tf_static"])
    events = [event for message in messages for event in pipeline.push(message)]
    sweeps = [event for event in events + pipeline.flush() if isinstance(event, StampedSweep)]
    truth = simulation.drive.at(np.array([sweep.stamp for sweep in sweeps]) - EPOCH)
    return [sweep.sweep for sweep in sweeps], truth


@cache
def office_floor():
    return LaserMatcher(OFFICE.raster((1, 1)))


@cache
def office_scans():
    return scans_along(OFFICE, OFFICE_ROUTE)


def carried(before, after):
    """Two runs of scans as one, between which the wheels felt nothing."""
    shift = compose(before[-1].odometry, inverse(after[0].odometry))
    delay = before[-1].time + 0.2 - after[0].time
    moved = [replace(s, time=s.time + delay, odometry=compose(shift, s.odometry)) for s in after]
    return before + moved


def errors(poses, truth):
    return np.hypot(*(np.asarray(poses) - truth)[:, :2].T)


def follow(localizer, scans, truth):
    """The statuses as they were reported, and the final errors. No confident pose may be wrong."""
    estimates = [localizer.process(scan.time, scan) for scan in scans]
    statuses = [estimate.status for estimate in estimates]
    confident = np.array([status is Status.TRACKING for status in statuses])
    assert errors([e.pose for e in estimates], truth)[confident].max(initial=0) < 0.2
    localizer.finish()
    return statuses, errors(localizer.graph.trajectory().poses[-len(scans) :], truth)
