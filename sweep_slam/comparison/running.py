"""Runs trials on the local cores or on a Dask cluster, each in a process of its own.

That way a crash loses one run only, and each peak of memory belongs to one run.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from sweep_core.errors import InputError
from sweep_slam.comparison.trials import FAILED, Outcome, Trial

_POLL = 0.2  # seconds between looks at whether to stop
_CONNECT_TIMEOUT = 10
# It imports from our own path, and not from the working folder, which may hold anyone's files.
_WORKER = (
    "import sys; sys.path[:] = sys.argv[3:]; "
    "from sweep_slam.comparison.worker import main; main(*sys.argv[1:3])"
)

Finished = Iterator[tuple[int, Outcome]]
"""The index of each trial and its outcome, as they finish."""


def run_locally(trials: Sequence[Trial], jobs: int | None, stop: Callable[[], bool]) -> Finished:
    """Run `jobs` at a time, or one on each core. Once `stop` says so, the rest are dropped."""

    def run(index: int) -> tuple[int, Outcome | None]:
        return index, None if stop() else run_apart(trials[index], stop)

    # These threads only wait for their processes.
    parallel = Parallel(jobs or -1, "threading", return_as="generator_unordered", batch_size=1)
    for index, outcome in parallel(map(delayed(run), range(len(trials)))):
        if outcome:
            yield index, outcome


def run_on_cluster(trials: Sequence[Trial], address: str, stop: Callable[[], bool]) -> Finished:
    """Run on Dask workers, which must have this package and see the files at the same paths."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'.") from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"There is no Dask scheduler at {address} ({error}). Start one, or check the address."
        ) from error
    with client:
        futures = client.map(run_apart, [_with_absolute_paths(t) for t in trials], pure=False)
        pending = {future: index for index, future in enumerate(futures)}
        while pending and not stop():
            time.sleep(_POLL)
            for future in [future for future in pending if future.done()]:
                try:
                    outcome: Any = future.result()
                except BaseException as error:  # Dask's CancelledError is no Exception
                    if isinstance(error, KeyboardInterrupt):
                        raise
                    outcome = Outcome(FAILED, [f"The cluster lost this run: {error!r}"])
                yield pending.pop(future), outcome


def _with_absolute_paths(trial: Trial) -> Trial:
    config = trial.config.absolute() if trial.config else None
    return replace(trial, recording=trial.recording.absolute(), config=config)


def run_apart(trial: Trial, stop: Callable[[], bool] = bool) -> Outcome | None:
    """Run one trial in a new process. None if it was stopped."""
    with tempfile.TemporaryDirectory(prefix="sweep-slam-") as scratch:
        asked, answer, log = (Path(scratch, name) for name in ("trial", "outcome", "log"))
        asked.write_bytes(pickle.dumps(trial))
        command = [sys.executable, "-c", _WORKER, str(asked), str(answer), *filter(None, sys.path)]
        environment = {
            "OPENBLAS_NUM_THREADS": "1",
            **os.environ,
            "TMPDIR": scratch,  # so that what a killed run unpacked goes too
        }
        with log.open("wb") as output:
            process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment
            )
        try:
            while process.poll() is None and not stop():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_POLL)
        finally:
            process.kill()
            process.wait()
        if process.returncode == 0:
            return pickle.loads(answer.read_bytes())
        return None if stop() else Outcome(FAILED, [_reason(process.returncode, log)])


def _reason(code: int, log: Path) -> str:
    if code < 0:
        return f"The run was ended by signal {-code}, perhaps for lack of memory."
    last = log.read_text(errors="replace").strip().rpartition("\n")[2]
    return f"The run crashed: {last[:500]}"
