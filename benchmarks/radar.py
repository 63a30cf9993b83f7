"""Accuracy and speed of `radar_fmt` and `rolam`: python -m benchmarks.radar [real|course|speed]."""

import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.harness import DATA, table
from radar_fmt_slam.radar_echoes import radar_echoes
from sweep_core.arrays import Array
from sweep_core.geometry import between, between_each, compose
from sweep_core.measurements import RadarSweep
from sweep_slam import load_settings, map_recording
from sweep_slam.messages import Message
from sweep_slam.outputs.tum import planar_poses
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.radar_folders import TOPIC
from sweep_slam.recordings.recording import Recording
from sweep_slam.simulation.scenarios.k2pi import k2pi_simulation

RADAR = DATA / "radar"
BACKENDS = ("radar_fmt", "rolam")
SEEDS = range(2, 7)
BUSY = {"cars_per_km": 110, "lanes": 5}
TO_ROS = np.array([1.0, -1.0, -1.0])


class Held(Recording):
    """A recording's messages in memory, with only every `every`th sweep."""

    def __init__(self, source: Recording, every: int = 1, first: int = 0) -> None:
        super().__init__(source.path, source.format)
        self.topics, self.implied = source.topics, source.implied
        self.held = list(source.messages([topic.name for topic in source.topics]))[first::every]

    def messages(self, topics: Any) -> Iterator[Message]:
        return (message for message in self.held if message.topic in topics)


def real(name: str, every: int = 1, first: int = 0) -> Held:
    with open_recording(RADAR / name) as recording:
        return Held(recording, every, first)


def chained(steps: Array) -> Array:
    poses = [np.zeros(3)]
    for step in steps:
        poses.append(compose(poses[-1], step * TO_ROS))
    return np.array(poses)


def oxford_truth(stamps: Array) -> Array:
    """The ground truth, which is for the middle of each sweep, interpolated to `stamps`."""
    rows = np.loadtxt(RADAR / "oxford/gt/radar_odometry.csv", delimiter=",", skiprows=1)
    poses = chained(rows[:, [2, 3, 7]])
    poses[:, 2] = np.unwrap(poses[:, 2])
    return CubicSpline(np.r_[rows[0, 1], rows[:, 0]] / 1e6, poses)(stamps)


def step_errors(poses: Array, truth: Array) -> Array:
    """Metres and degrees (n - 1, 2)."""
    errors = between_each(between_each(truth[:-1], truth[1:]), between_each(poses[:-1], poses[1:]))
    return np.column_stack([np.hypot(errors[:, 0], errors[:, 1]), np.degrees(errors[:, 2])])


def rms(errors: list[Array]) -> str:
    metres, degrees = np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0))
    return f"{metres:.3f} m, {degrees:.3f}°"


def form(backend: str, paper: bool) -> dict[str, Any]:
    return {f"{backend}.refine": False, f"{backend}.keyframes": 1} if paper else {}


def label(backend: str, paper: bool) -> str:
    return f"`{backend}`" + (", paper's form" if paper else "")


def real_row(backend: str, paper: bool) -> list[str]:
    def run(recording: Recording) -> Any:
        return map_recording(recording, backend, overrides=form(backend, paper))

    def oxford(every: int) -> str:
        results = [run(real("oxford", every, first)) for first in range(every)]
        return rms([step_errors(r.poses, oxford_truth(r.stamps)) for r in results])

    steps = np.loadtxt(RADAR / "radiate/reference_registration.csv", delimiter=",", skiprows=1)
    reference, fog = chained(steps[:, 2:5]), run(real("radiate"))
    excess = fog.report["metrics"]["path_length"] / np.hypot(steps[:, 2], steps[:, 3]).sum() - 1
    turns = f"{math.degrees(fog.poses[-1, 2]):.1f}° for {math.degrees(reference[-1, 2]):.1f}°"
    still = math.hypot(*run(real("mulran_static_pair")).poses[-1, :2])
    return [
        label(backend, paper),
        oxford(1),
        oxford(4),
        f"{excess:+.1%}, {turns}",
        f"{still:.3f} m",
    ]


def course_row(backend: str, paper: bool, odometry: bool, runs: list[Any]) -> list[str]:
    errors: list[Array] = []
    finals: dict[bool, list[float]] = {False: [], True: []}
    for simulation, held in runs:
        for loops in finals:
            switches = {"odometry.enabled": odometry, "loop_closure.enabled": loops}
            result = map_recording(held, backend, overrides={**form(backend, paper), **switches})
            truth = planar_poses(simulation.truth(result.stamps))
            finals[loops].append(math.dist(between(truth[0], truth[-1])[:2], result.poses[-1, :2]))
            errors += [] if loops else [step_errors(result.poses, truth)]
    worst = max(np.sqrt(np.mean(steps[:, 1] ** 2)) for steps in errors)
    name = label(backend, paper) + (", with odometry" if odometry else "")
    return [name, rms(errors), f"{worst:.3f}°", *(f"{max(f):.2f} m" for f in finals.values())]


def sweeps_of(recording: Held) -> list[RadarSweep]:
    shared = load_settings("rolam", implied=recording.implied).shared
    pipeline = Pipeline(shared, (RadarSweep,), lambda text: None)
    events = [event for message in recording.messages([TOPIC]) for event in pipeline.push(message)]
    return [event.sweep for event in events + pipeline.flush() if isinstance(event, StampedSweep)]


def moving_share(seed: int) -> float:
    """The share of the landmarks in heavy traffic that the same sweeps lack without traffic."""
    busy, empty = (
        sweeps_of(Held(k2pi_simulation("k2pi", seed, **t))) for t in (BUSY, {"cars_per_km": 0})
    )
    gaps = []
    for sweeps in zip(busy, empty):
        seen, still = (radar_echoes(sweep, 4.0, np.zeros(3)).landmarks.points for sweep in sweeps)
        gaps.append(np.linalg.norm(seen[:, None] - still, axis=2).min(axis=1))
    return float(np.mean(np.concatenate(gaps) > 1.0))


def opencv_baseline(recording: Held) -> Array:
    """Plain `warpPolar` and `phaseCorrelate` on Oxford images, at 0.47 m a pixel: poses (n, 3)."""
    side, pixel = 512, 120 / 256
    centre, window = (side / 2, side / 2), cv2.createHanningWindow((side, side), cv2.CV_32F)
    steps, last = [], None
    for message in recording.held:
        power = message.data.data.reshape(400, -1)[:, 11 : 11 + round(120 / 0.0438)]
        power = cv2.resize(power, (side // 2, 400), interpolation=cv2.INTER_AREA)
        flags = cv2.WARP_INVERSE_MAP + cv2.INTER_LINEAR + cv2.WARP_FILL_OUTLIERS
        image = window * cv2.warpPolar(power, (side, side), centre, side / 2, flags)
        magnitude = np.fft.fftshift(
            cv2.magnitude(*cv2.split(cv2.dft(image, flags=cv2.DFT_COMPLEX_OUTPUT)))
        )
        polar = cv2.warpPolar(np.log1p(magnitude), (128, 720), centre, 128, cv2.INTER_LINEAR)
        if last:
            turn = math.remainder(cv2.phaseCorrelate(polar, last[1])[0][1] / 2, 180)
            turned = cv2.warpAffine(image, cv2.getRotationMatrix2D(centre, -turn, 1), (side, side))
            x, y = cv2.phaseCorrelate(turned, last[0])[0]
            steps.append([x * pixel, y * pixel, math.radians(turn)])
        last = image, polar
    return chained(np.array(steps))


def speed_rows() -> Iterator[list[Any]]:
    oxford = real("oxford")
    for backend in BACKENDS:
        results = [map_recording(oxford, backend) for _ in range(9)]
        seconds = np.median([result.report["estimator_seconds"] for result in results])
        truth = oxford_truth(results[0].stamps)
        yield [f"`{backend}`", len(truth) / seconds, rms([step_errors(results[0].poses, truth)])]
    times = []
    for _ in range(9):
        began = time.process_time()
        poses = opencv_baseline(oxford)
        times.append(time.process_time() - began)
    middles = oxford_truth(results[0].stamps + 0.125)
    yield ["OpenCV baseline", len(poses) / np.median(times), rms([step_errors(poses, middles)])]


def main(parts: list[str]) -> None:
    cv2.setNumThreads(1)
    if "real" in parts:
        header = ["Real", "Oxford", "Oxford, every fourth", "RADIATE: length, turn", "Static pair"]
        table(header, (real_row(backend, paper) for backend in BACKENDS for paper in (False, True)))
    if "course" in parts:
        columns = ["RMS step", "Worst seed", "Final, no loops", "Final, loops"]
        runs = [(s, Held(s)) for s in (k2pi_simulation("k2pi", seed) for seed in SEEDS)]
        cases = [("radar_fmt", False, True), ("radar_fmt", False, False), ("radar_fmt", True, True)]
        cases += [("rolam", False, False), ("rolam", True, False)]
        table(["Simulated", *columns], (course_row(*case, runs) for case in cases))
        runs = [(s, Held(s)) for s in (k2pi_simulation("k2pi", seed, **BUSY) for seed in SEEDS)]
        share = np.mean([moving_share(seed) for seed in SEEDS])
        table(
            [f"Simulated, {share:.0%} moving", *columns], [course_row("rolam", False, False, runs)]
        )
    if "speed" in parts:
        table(["Oxford, one core", "Scans a second", "RMS step"], speed_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ["real", "course", "speed"])
