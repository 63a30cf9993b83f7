"""Compiling: on demand, on other cores, and only what the input needs."""

import subprocess
import sys

import numba

from sweep_slam.compiling import jobs
from sweep_slam.compiling.first_run import first_run
from test.support.command_line import refusal, sweep_slam


def in_a_new_process(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_after_the_command_a_run_has_nothing_to_compile():
    assert sweep_slam("compile", "--backend", "hector")[:2] == (0, "Compiled: hector.\n")
    code = """
from numba.core import event
from sweep_slam import map_recording
from sweep_slam.simulation.catalogue import build_simulation
from benchmarks.faults import Replay
recording = Replay.of(build_simulation("room"))
with event.install_recorder("numba:compile") as compiled:
    map_recording(recording)
print([each.data["dispatcher"] for _, each in compiled.buffer])
from hector_mapping.inertial.strapdown import propagate
print(propagate.signatures)
"""
    assert in_a_new_process(code) == "[]\n[]\n"


def test_an_unknown_back_end_is_refused():
    assert "no back end 'hectr'" in refusal("compile", "--backend", "hectr")


def test_a_kernel_that_is_not_cached_is_announced_once_and_timed():
    said = []
    with first_run(jobs.SHARED, lambda: said.append(True)) as stopwatch:
        assert not said
        assert [numba.njit(lambda x: x + 1)(n) for n in range(2)] == [1, 2]
    assert said == [True]
    assert stopwatch.seconds > 0
