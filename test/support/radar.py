"""Radar sweeps as a back end is given them, and the error of each step."""

from functools import cache

import numpy as np

from sweep_core.backend import Setup
from sweep_core.geometry import between_each
from sweep_core.measurements import Odometry, RadarSweep
from sweep_slam import load_settings
from sweep_slam.outputs.tum import planar_poses
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.recordings.opener import open_recording
from sweep_slam.simulation.scenarios.k2pi import k2pi_simulation


def converted(messages, overrides, warn=lambda text: None):
    """The sweeps and odometry that the pipeline makes of messages."""
    shared = load_settings("radar_fmt", overrides=overrides).shared
    pipeline = Pipeline(shared, (RadarSweep, Odometry), warn)
    events = [event for message in messages for event in pipeline.push(message)] + pipeline.flush()
    return [event.sweep if isinstance(event, StampedSweep) else event for event in events]


@cache
def measurements_of(source):
    with open_recording(source) as recording:
        topics = [topic.name for topic in recording.topics]
        return converted(recording.messages(topics), recording.implied)


def sweeps_in(measurements):
    return [each for each in measurements if isinstance(each, RadarSweep)]


@cache
def short_course(**traffic):
    """The measurements of `k2pi_short`, and the true pose at each sweep."""
    simulation = k2pi_simulation("k2pi_short", 0, **traffic)
    measurements = measurements_of(simulation)
    stamps = np.array([sweep.time for sweep in sweeps_in(measurements)])
    truth = planar_poses(simulation.truth(stamps))
    return measurements, between_each(truth[:1], truth)


def new_backend(name, loop_closure=True, **parameters):
    settings = load_settings(name, overrides={name: parameters})
    return settings.backend.backend_class()(settings.own, Setup(loop_closure=loop_closure))


def run(backend, measurements):
    """Returns the estimates, and the final poses."""
    estimates = []
    for each in measurements:
        if isinstance(each, RadarSweep):
            estimates.append(backend.track(each))
        elif type(each) in backend.inputs:
            backend.observe(each)
    backend.finish()
    return estimates, backend.trajectory().poses


def step_rms(poses, truth):
    """Metres and degrees."""
    errors = between_each(between_each(truth[:-1], truth[1:]), between_each(poses[:-1], poses[1:]))
    x, y, yaw = np.mean(errors**2, axis=0)
    return np.sqrt(x + y), np.degrees(np.sqrt(yaw))
