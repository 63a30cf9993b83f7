"""`sweep-slam compile`."""

import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated

import typer

from sweep_slam.cli import terminal


def compile(
    names: Annotated[
        list[str] | None,
        typer.Option("--backend", metavar="NAME", help="Repeatable; by default all."),
    ] = None,
) -> None:
    """Compile the kernels now, so that no run or node has to wait for that."""
    from sweep_slam.backends import backends, find_backend
    from sweep_slam.compiling import jobs

    chosen = list(dict.fromkeys(find_backend(name).name for name in names or backends()))
    total = len(jobs.SHARED) + len(chosen)
    done: list[str] = []

    def work(job: str) -> None:
        with tempfile.TemporaryFile() as errors:
            if not progress.interrupted and jobs.start([job], errors).wait() and not progress(0.0):
                errors.seek(0)
                raise RuntimeError(f"{job} did not compile:\n{errors.read().decode()}")
        done.append(job)
        progress(len(done) / total)

    with terminal.progress_bar("Compiling") as progress, ThreadPoolExecutor(os.cpu_count()) as pool:
        progress(0.0)
        list(pool.map(work, [*chosen[:1], *jobs.SHARED, *chosen[1:]]))
    if progress.interrupted:
        raise typer.Exit(terminal.INTERRUPTED)
    terminal.say(f"Compiled: {', '.join(chosen)}.")
