"""Self-calibration: random faults in real and simulated recordings, and its cost on clean ones.

python -m benchmarks.calibration [sweep|cost]... [--backend NAME] [--rounds N] [--compare]
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks import camera_faults, faults
from benchmarks.harness import DATA, log_path, table
from sweep_core.arrays import Array
from sweep_slam import InputError, Mapper, Message, map_recording, messages
from sweep_slam.calibration.calibrator import Calibrator
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.pipeline.pipeline import StampedSweep
from sweep_slam.recordings.recording import Recording
from sweep_slam.simulation.catalogue import build_simulation
from sweep_slam.simulation.simulation import Simulation

_BAGS = ("tb3_lds02_mcap", "tb3_lds02_no_tf", "tb3_lds01_loop.zip", "ist_pioneer_urg_corridor.bag")
_SCENARIOS = (
    ("office", "burger"),
    ("corridor_doors", "waffle_pi"),
    ("room", "hokuyo"),
    ("handheld", None),
)
_CLOSE_ENOUGH = 0.05  # metres


class Source(NamedTuple):
    """A clean recording. For a real one, the `reference` path is that of its own clean run."""

    name: str
    held: list[Message]
    reference: Array
    bound: float
    """Twice the clean run's error, or 5 cm."""

    def error(self, change: faults.Change, backend: str, **overrides: object) -> float:
        """Metres RMS from the reference after alignment, with a fault put in.

        Where a warning says that the laser may be mirrored instead, the better of the two counts.
        """
        try:
            result = map_recording(faults.Replay(change(self.held)), backend, overrides=overrides)
        except InputError:
            return np.inf
        is_open = any("scan.mirrored=true instead" in text for text in result.report["warnings"])
        paths = [
            result.poses * (1, sign, sign) for sign in (1, -1)[: 1 + (is_open and self.has_no_imu)]
        ]
        return min(aligned_error(tum_rows(result.stamps, path), self.reference) for path in paths)

    @property
    def has_no_imu(self) -> bool:
        """Whether nothing could tell a mirrored laser from odometry that turns the wrong way."""
        return all(message.type != messages.IMU for message in self.held)


def aligned_error(rows: Array, reference: Array) -> float:
    """Of two paths in TUM rows."""
    return path_errors(rows, reference)["ate_m"]["rmse"]


def sources(backend: str) -> Iterator[Source]:
    """The real bags, and then the simulations."""
    for name in _BAGS:
        held = faults.Replay.of(DATA / "bags" / name).held
        clean = map_recording(faults.Replay(held), backend)
        yield Source(name, held, tum_rows(clean.stamps, clean.poses), _CLOSE_ENOUGH)
    for name, robot in _SCENARIOS:
        if name == "handheld" and backend != "hector":  # no other undoes its tilt
            continue
        simulation = build_simulation(name, robot)
        held = list(simulation.messages([topic.name for topic in simulation.topics]))
        yield _simulated(name, simulation, held, backend)


def _simulated(name: str, simulation: Simulation, held: list[Message], backend: str) -> Source:
    clean = map_recording(faults.Replay(held), backend)
    truth = simulation.truth(clean.stamps)
    error = aligned_error(tum_rows(clean.stamps, clean.poses), truth)
    return Source(name, held, truth, max(2 * error, _CLOSE_ENOUGH))


def fits(kind: str, source: Source) -> bool:
    """Whether a recording has what that kind of fault needs."""
    scan = next(m.data for m in source.held if m.type == messages.LASER_SCAN)
    all_round = abs(scan.angle_increment) * len(scan.ranges) > 6.0
    has_type = any(message.type == faults.RANDOM[kind][0] for message in source.held)
    return has_type and (all_round or kind != "laser: first beam")


def _trials(
    rounds: int, seed: int, backend: str
) -> Iterator[tuple[str, Source, faults.Change, str]]:
    for number, source in enumerate(sources(backend)):
        for index, (kind, (_, draw)) in enumerate(faults.RANDOM.items()):
            for turn in range(rounds * fits(kind, source)):
                yield (
                    kind,
                    source,
                    draw(np.random.default_rng([seed, number, index, turn])),
                    backend,
                )
    simulation, held = camera_faults.hall(camera_faults.POSTERS)
    clean = _simulated("hall", simulation, held, "fastslam")
    for index, (kind, make) in enumerate(camera_faults.RANDOM.items()):
        for turn in range(3 * rounds):
            held = make(np.random.default_rng([seed, index, turn]))[1]
            yield kind, clean._replace(held=held), list, "fastslam"


def sweep(rounds: int, seed: int, backend: str, compare: bool) -> None:
    """Each kind of fault in each recording, `rounds` times; to `compare`, uncalibrated too."""
    outcomes: dict[str, list[list[bool]]] = defaultdict(list)
    for kind, source, change, name in _trials(rounds, seed, backend):
        switches = (True, False)[: 1 + compare]
        errors = [source.error(change, name, **{"calibration.enabled": on}) for on in switches]
        outcomes[kind.partition(":")[0]].append([error <= source.bound for error in errors])
        if errors[0] > source.bound:
            print(f"{source.name}, {kind}: {errors[0]:.3f} m, over {source.bound:.3f}", flush=True)
    outcomes["all"] = [outcome for runs in outcomes.values() for outcome in runs]
    rows = [(kind, len(runs), *np.sum(runs, axis=0).tolist()) for kind, runs in outcomes.items()]
    table(("Faults of", "Runs", "Right", "Right without it")[: 3 + compare], rows)


def cost(recording: Recording | Path, backend: str) -> list[object]:
    """Its checks' share of a run's time, and the share of scans that it has mapped again."""
    spent = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            nonlocal spent
            began = time.thread_time()
            answer = method(*arguments, **options)
            spent += time.thread_time() - began
            return answer

        return call

    methods = {name: timed(getattr(Calibrator, name)) for name in ("watch", "is_blurred", "review")}
    with (
        mock.patch.multiple(Calibrator, **methods),
        mock.patch.object(
            Mapper, "take_events", autospec=True, side_effect=Mapper.take_events
        ) as taking,
    ):
        report = map_recording(recording, backend).report
    events = (event for call in taking.call_args_list for event in call.args[1])
    void = sum(isinstance(event, StampedSweep) for event in events) / report["scans"] - 1
    seconds = report["estimator_seconds"]
    return [Path(report["recording"]).name, seconds, 100 * spent / seconds, 100 * void]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["sweep", "cost"], metavar="sweep|cost")
    parser.add_argument("--backend", default="hector")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--compare", action="store_true", help="also map with it switched off")
    options = parser.parse_args()
    if "sweep" in options.parts:
        sweep(options.rounds, options.seed, options.backend, options.compare)
    if "cost" in options.parts:
        clean = [*map(log_path, ("intel", "fr079")), *(DATA / "bags" / name for name in _BAGS)]
        recordings = [*clean, build_simulation("office", "burger"), build_simulation("handheld")]
        header = ("Recording", "Estimator s", "Checks %", "Scans mapped twice %")
        table(header, (cost(recording, options.backend) for recording in recordings))


if __name__ == "__main__":
    main()
