"""What a user waits for, beside MRPT's `icp-slam` and an earlier release. It needs an idle machine.

python -m benchmarks.speed [intel] [first_run]
"""

import bz2
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.backends import BACKENDS
from benchmarks.harness import DATA, ROOT, cost_of, icp_slam, log_path, table

_ROUNDS = 3  # each figure is the least of so many, taken in turn
_EARLIER = "1ac3fd5"
_COMMAND = [sys.executable, "-m", "sweep_slam"]


@contextmanager
def _earlier_release() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", _EARLIER], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def _run(checkout: Path, log: Path, *flags: str) -> list[float]:
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        cost = cost_of([*_COMMAND, "run", log, "--out", out, *flags], checkout)
        wall, report = time.perf_counter() - began, json.loads(Path(out, "run.json").read_text())
    return [report["estimator_seconds"], wall, cost.megabytes]


def _peer() -> list[float]:
    seconds, megabytes = icp_slam("intel")
    return [seconds, seconds, megabytes]


def intel() -> None:
    """`estimator_seconds`, and the whole command's wall time."""
    cost_of([*_COMMAND, "compile"])
    log, no_loops = log_path("intel"), ("--set", "loop_closure.enabled=false")
    with _earlier_release() as earlier, bz2.open(log) as lines:
        head = earlier / "head.clf"
        head.write_bytes(b"".join(islice(lines, 100)))
        cases: dict[str, Callable[[], list[float]]] = {
            "icp-slam": _peer,
            **{name: partial(_run, ROOT, log, "--backend", name) for name in BACKENDS},
            "hector, no loops": partial(_run, ROOT, log, *no_loops),
            "hector, the first 100 lines": partial(_run, ROOT, head),
            f"hector at {_EARLIER}": partial(_run, earlier, log),
            f"hector at {_EARLIER}, no loops": partial(_run, earlier, log, *no_loops),
        }
        least = np.min([[measure() for measure in cases.values()] for _ in range(_ROUNDS)], axis=0)
    rows = (
        [name, own, own / least[0, 0], wall, wall / least[0, 0], megabytes]
        for name, (own, wall, megabytes) in zip(cases, least.tolist())
    )
    table(["", "Estimator, s", "of the peer", "Whole command, s", "of the peer", "Peak MB"], rows)


def _with_empty_cache(folder: Path, *words: object) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        variables = os.environ | {"NUMBA_CACHE_DIR": scratch, "PYTHONPATH": str(folder)}
        command, began = [*_COMMAND, *map(str, words)], time.perf_counter()
        subprocess.run(command, cwd=scratch, env=variables, check=True, capture_output=True)
        return time.perf_counter() - began


def first_run() -> None:
    """Wall seconds for a short bag, with no kernel compiled."""
    with _earlier_release() as earlier:

        def row(bag: str) -> list[object]:
            folders, path = (earlier, ROOT), DATA / "bags" / bag
            times = [[_with_empty_cache(f, "run", path) for f in folders] for _ in range(2)]
            then, now = np.min(times, axis=0).tolist()
            return [bag, then, now, now / then]

        bags = ("ist_pioneer_urg_corridor.bag", "tb3_lds02_mcap")
        table(["", _EARLIER, "Now", "Share"], map(row, bags))
    print(f"\nsweep-slam compile: {_with_empty_cache(ROOT, 'compile'):.0f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (intel, first_run)}
    for name in sys.argv[1:] or parts:
        parts[name]()
