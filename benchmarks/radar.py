"""Accuracy and speed of `radar_fmt` and `rolam`.

python -m benchmarks.radar [real] [boat] [course] [receivers] [speed]
"""

import itertools
import math
import sys
import time
from collections.abc import Iterator
from typing import Any

import cv2
import numpy as np

from benchmarks.harness import DATA, table
from radar_fmt_slam.detector import Detector
from sweep_core.arrays import Array
from sweep_core.geometry import (
    between,
    between_each,
    compose,
    interpolate_poses,
    inverse,
    transform_points,
)
from sweep_core.maps import FREE
from sweep_core.measurements import RadarSweep
from sweep_slam import Result, load_settings, map_recording
from sweep_slam.evaluation.radar_truth import interpolated, read_radar_truth
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.messages import Message
from sweep_slam.outputs.tum import planar_poses, tum_rows
from sweep_slam.pipeline.pipeline import Pipeline, StampedSweep
from sweep_slam.recordings.opener import open_recording
from sweep_slam.recordings.radar_folders import TOPIC
from sweep_slam.recordings.recording import Recording
from sweep_slam.simulation.radar import Receiver
from sweep_slam.simulation.scenarios.k2pi import k2pi_scene, k2pi_simulation

RADAR = DATA / "radar"
BACKENDS = ("radar_fmt", "rolam")
SEEDS = range(2, 7)
BUSY = {"cars_per_km": 110, "lanes": 5}
RECEIVERS = {
    "As the profile": Receiver(),
    "No Doppler shift": Receiver(doppler=0.0),
    "Doppler reversed": Receiver(doppler=-0.267),
    "Doppler doubled, rows of range": Receiver(doppler=0.5, rows_are_range=True),
    "360 azimuths": Receiver(chirps_per_row=1),
    "Linear scale": Receiver(scale="linear"),
    "Cut off at the noise": Receiver(cut_off=0.1),
    "Cut off 6 dB over it": Receiver(cut_off=6.0),
    "180 azimuths in columns, linear, cut off": Receiver(2, -0.15, True, "linear", 4.0),
}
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
    rows = read_radar_truth(RADAR / "oxford/gt/radar_odometry.csv")
    assert rows is not None
    return planar_poses(interpolated(rows, stamps))


def step_errors(poses: Array, truth: Array) -> Array:
    """Metres and degrees (n - 1, 2)."""
    errors = between_each(between_each(truth[:-1], truth[1:]), between_each(poses[:-1], poses[1:]))
    return np.column_stack([np.hypot(errors[:, 0], errors[:, 1]), np.degrees(errors[:, 2])])


def rms(errors: list[Array]) -> str:
    metres, degrees = np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0))
    return f"{metres:.3f} m, {degrees:.3f}°"


def real_row(backend: str) -> list[str]:
    def run(recording: Recording) -> Any:
        return map_recording(recording, backend)

    def oxford(every: int) -> str:
        results = [run(real("oxford", every, first)) for first in range(every)]
        return rms([step_errors(r.poses, oxford_truth(r.stamps)) for r in results])

    steps = np.loadtxt(RADAR / "radiate/reference_registration.csv", delimiter=",", skiprows=1)
    reference, fog = chained(steps[:, 2:5]), run(real("radiate"))
    excess = fog.report["metrics"]["path_length"] / np.hypot(steps[:, 2], steps[:, 3]).sum() - 1
    turns = f"{math.degrees(fog.poses[-1, 2]):.1f}° for {math.degrees(reference[-1, 2]):.1f}°"
    still = math.hypot(*run(real("mulran_static_pair")).poses[-1, :2])
    return [
        f"`{backend}`",
        oxford(1),
        oxford(4),
        f"{excess:+.1%}, {turns}",
        f"{still:.3f} m",
    ]


def course_row(backend: str, changes: dict[str, Any], runs: list[Any]) -> list[str]:
    errors: list[Array] = []
    finals: dict[bool, list[float]] = {False: [], True: []}
    for simulation, held in runs:
        for loops in finals:
            result = map_recording(
                held, backend, overrides=changes | {"loop_closure.enabled": loops}
            )
            truth = planar_poses(simulation.truth(result.stamps))
            finals[loops].append(math.dist(between(truth[0], truth[-1])[:2], result.poses[-1, :2]))
            errors += [] if loops else [step_errors(result.poses, truth)]
    worst = max(np.sqrt(np.mean(steps[:, 1] ** 2)) for steps in errors)
    name = ", ".join([f"`{backend}`", *(f"`{key}={value}`" for key, value in changes.items())])
    return [name, rms(errors), f"{worst:.3f}°", *(f"{max(f):.2f} m" for f in finals.values())]


def boat_row(backend: str) -> list[Any]:
    result = map_recording(RADAR / "boat/sectors.zip", backend)
    reference = np.loadtxt(RADAR / "boat/reference_estimate.txt")
    truth = interpolated(
        tum_rows(reference[:, 0], reference[:, 1:]), result.stamps, longest_gap=3.0
    )
    error = path_errors(tum_rows(result.stamps, result.poses), truth)["ate_m"]["rmse"]
    return [
        f"`{backend}`",
        error,
        math.hypot(*result.poses[-1, :2]),
        result.report["verdict"]["grade"],
    ]


def loop_errors(result: Result, truth: Array) -> Array:
    """Metres, of each constraint that closed a loop. A node is where some sweep's middle was."""
    state = result.state or {}
    loops, nodes = state["graph_robust"], state["graph_poses"]
    fine = np.linspace(0, len(truth) - 1, 40 * len(truth))
    path, true = (
        interpolate_poses(np.arange(len(truth), dtype=float), poses, fine)
        for poses in (result.poses, truth)
    )
    rows = [
        np.linalg.norm(between_each(node[None], path) * (1, 1, 10), axis=1).argmin()
        for node in nodes
    ]
    old, new = (true[rows][ends] for ends in state["graph_ends"][loops].T)
    return np.hypot(*between_each(state["graph_step"][loops], between_each(old, new))[:, :2].T)


def free_in_buildings(result: Result, walls: Array, start: Array) -> float:
    """The share of the points over 4 m inside buildings, near the path, that are free."""
    corners = walls[:, 0].reshape(-1, 4)
    middles, sides = corners.mean(axis=1), np.abs(corners - np.roll(corners, 1, axis=1))
    middles = middles[sides.min(axis=1) > 8]
    points = transform_points(inverse(start), np.column_stack([middles.real, middles.imag]))
    near = np.linalg.norm(points[:, None] - result.poses[:, :2], axis=2).min(axis=1) < 40
    return float(np.mean(result.map.grid.values_at(points[near]) == FREE))


def receiver_row(name: str, receiver: Receiver) -> list[Any]:
    """The worse of the two back ends, with the `k2pi` profile and no odometry."""
    simulation = k2pi_simulation("k2pi", SEEDS[0], receiver=receiver)
    held, drifts, loops, free = Held(simulation), [], [], []
    for backend, closes in itertools.product(BACKENDS, (False, True)):
        overrides = {"odometry.enabled": False, "loop_closure.enabled": closes}
        result = map_recording(held, backend, overrides=overrides)
        truth = planar_poses(simulation.truth(result.stamps))
        if closes:
            loops += loop_errors(result, truth).tolist()
            free.append(free_in_buildings(result, k2pi_scene("k2pi", SEEDS[0]).walls, truth[0]))
        else:
            length = np.hypot(*np.diff(truth[:, :2], axis=0).T).sum()
            errors = np.hypot(*(between_each(truth[:1], truth) - result.poses)[:, :2].T)
            drifts.append(errors.max() / length)
    found = f"{result.report['metrics']['radar']['doppler']:.3f} for {receiver.doppler:.3f}"
    return [
        name,
        f"{max(drifts):.2%}",
        found,
        len(loops),
        max(loops, default=0.0),
        f"{max(free):.0%}",
    ]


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
        seen, still = (
            Detector().echoes(sweep, 4.0, np.zeros(3)).landmarks.points for sweep in sweeps
        )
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
        table(header, map(real_row, BACKENDS))
    if "boat" in parts:
        table(
            ["Boat", "From the reference, m RMS", "End from start, m", "Verdict"],
            map(boat_row, BACKENDS),
        )
    if "receivers" in parts:
        columns = [
            "Worst drift, no loops",
            "Doppler found",
            "Loops",
            "Worst loop, m",
            "Free in buildings",
        ]
        table(["Simulated", *columns], (receiver_row(*case) for case in RECEIVERS.items()))
    if "course" in parts:
        columns = ["RMS step", "Worst seed", "Final, no loops", "Final, loops"]
        runs = [(s, Held(s)) for s in (k2pi_simulation("k2pi", seed) for seed in SEEDS)]
        cases: list[tuple[str, dict[str, Any]]] = [("radar_fmt", {"odometry.enabled": False})]
        for name in BACKENDS:
            cases += [(name, c) for c in ({}, {f"{name}.keyframes": 1}, {f"{name}.refine": False})]
        table(["Simulated", *columns], (course_row(*case, runs) for case in cases))
        runs = [(s, Held(s)) for s in (k2pi_simulation("k2pi", seed, **BUSY) for seed in SEEDS)]
        share = np.mean([moving_share(seed) for seed in SEEDS])
        table([f"Simulated, {share:.0%} moving", *columns], [course_row("rolam", {}, runs)])
    if "speed" in parts:
        table(["Oxford, one core", "Scans a second", "RMS step"], speed_rows())


if __name__ == "__main__":
    main(sys.argv[1:] or ["real", "boat", "course", "receivers", "speed"])
