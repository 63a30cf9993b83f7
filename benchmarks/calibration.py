"""Self-calibration: random faults in real and simulated recordings, and its cost on clean ones.

python -m benchmarks.calibration sweep [ROUNDS [SEED [BACKEND]]]
python -m benchmarks.calibration cost
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import faults
from benchmarks.harness import DATA, table
from sweep_core.arrays import Array
from sweep_slam import InputError, Message, map_recording, messages, open_recording
from sweep_slam.evaluation.trajectory import path_errors
from sweep_slam.outputs.tum import tum_rows
from sweep_slam.simulation.catalogue import build_simulation

_BAGS = ("tb3_lds02_mcap", "tb3_lds02_no_tf", "tb3_lds01_loop.zip", "ist_pioneer_urg_corridor.bag")
_SCENARIOS = (
    ("office", "burger"),
    ("corridor_doors", "waffle_pi"),
    ("room", "hokuyo"),
    ("handheld", None),
)
_KINDS = (messages.LASER_SCAN, messages.ODOMETRY, messages.IMU, messages.TRANSFORMS)
_CLOSE_ENOUGH = 0.05  # metres


class Source(NamedTuple):
    """A clean recording. For a real one, the `reference` path is that of its own clean run."""

    name: str
    held: list[Message]
    reference: Array
    bound: float
    """Twice the clean run's error, or 5 cm."""

    def error(self, change: faults.Change, backend: str, **overrides: object) -> float:
        """Metres RMS from the reference after alignment, with a fault put in."""
        try:
            result = map_recording(faults.Replay(change(self.held)), backend, overrides=overrides)
        except InputError:
            return np.inf
        return aligned_error(tum_rows(result.stamps, result.poses), self.reference)


def aligned_error(rows: Array, reference: Array) -> float:
    """Of two paths in TUM rows."""
    return path_errors(rows, reference)["ate_m"]["rmse"]


def sources(backend: str) -> Iterator[Source]:
    """The real bags, and then the simulations."""
    for name in _BAGS:
        with open_recording(DATA / "bags" / name) as bag:
            held = list(bag.messages([topic.name for topic in bag.topics if topic.type in _KINDS]))
        clean = map_recording(faults.Replay(held), backend)
        yield Source(name, held, tum_rows(clean.stamps, clean.poses), _CLOSE_ENOUGH)
    for name, robot in _SCENARIOS:
        if name == "handheld" and backend != "hector":  # no other undoes its tilt
            continue
        simulation = build_simulation(name, robot)
        held = list(simulation.messages([topic.name for topic in simulation.topics]))
        clean = map_recording(faults.Replay(held), backend)
        truth = simulation.truth(clean.stamps)
        error = aligned_error(tum_rows(clean.stamps, clean.poses), truth)
        yield Source(name, held, truth, max(2 * error, _CLOSE_ENOUGH))


def fits(kind: str, source: Source) -> bool:
    """Whether a recording has what that kind of fault needs."""
    scan = next(m.data for m in source.held if m.type == messages.LASER_SCAN)
    all_round = abs(scan.angle_increment) * len(scan.ranges) > 6.0
    has_type = any(message.type == faults.RANDOM[kind][0] for message in source.held)
    return has_type and (all_round or kind != "laser: first beam")


def sweep(rounds: int = 2, seed: int = 0, backend: str = "hector") -> None:
    """Each kind of fault in each recording, `rounds` times, with the calibration and without."""
    outcomes: dict[str, list[tuple[bool, bool]]] = defaultdict(list)
    for number, source in enumerate(sources(backend)):
        for index, (kind, (_, draw)) in enumerate(faults.RANDOM.items()):
            for turn in range(rounds * fits(kind, source)):
                change = draw(np.random.default_rng([seed, number, index, turn]))
                on, off = (
                    source.error(change, backend, **{"calibration.enabled": flag})
                    for flag in (True, False)
                )
                outcomes[kind].append((on <= source.bound, off <= source.bound))
                if on > source.bound:
                    print(f"{source.name}, {kind}: {on:.3f} m, over {source.bound:.3f}", flush=True)
    outcomes["all"] = [outcome for kind in outcomes.values() for outcome in kind]
    rows = [(kind, len(runs), *np.sum(runs, axis=0).tolist()) for kind, runs in outcomes.items()]
    table(("Fault", "Runs", "Right", "Right without calibration"), rows)


if __name__ == "__main__":
    sweep(*map(int, sys.argv[2:4]), *sys.argv[4:])
