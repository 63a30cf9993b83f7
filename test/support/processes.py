"""Programs that a test starts: afresh, or forked from a server that has done the slow imports."""

import multiprocessing
import os
import signal
import subprocess
import time

TIMEOUT = 600  # the first start of a node compiles it

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(
    ["sweep_slam.ros.node", "sweep_slam.outputs.folder", "hector_mapping.backend", "cv2"]
)
_PREAMBLE = """
import os, sys
os.setsid()
os.environ.clear()
os.environ.update(environment)
log = os.open(log_path, os.O_WRONLY)
os.dup2(log, 1), os.dup2(log, 2)
sys.argv = argv
"""


class Forked:
    """As much of `subprocess.Popen` as tests need, for a command `python -c CODE ARGUMENT...`."""

    def __init__(self, command, stdout, **_):
        known = {"environment": dict(os.environ), "log_path": stdout.name}
        known["argv"] = ["-c", *command[3:]]
        self._process = _SERVER.Process(target=exec, args=(_PREAMBLE + command[2], known))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("a forked process", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class Process:
    """A program whose output goes to a file."""

    def __init__(self, command, log_path, launcher=subprocess.Popen, **options):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.popen = launcher(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **options,
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def wait_for_log(self, text):
        deadline = time.monotonic() + TIMEOUT
        while (running := self.popen.poll() is None) and text not in self.log:
            assert time.monotonic() < deadline, f"no {text!r} in:\n{self.log}"
            time.sleep(0.02)
        assert running or text in self.log, f"it ended without {text!r}:\n{self.log}"
        return self

    def wait(self):
        return self.popen.wait(TIMEOUT)

    def interrupt(self):
        """Press Ctrl-C, and give the exit code."""
        self.popen.send_signal(signal.SIGINT)
        return self.wait()

    def close(self):
        if self.popen.poll() is None:
            self.popen.send_signal(signal.SIGINT)
            try:
                self.popen.wait(30)
            except subprocess.TimeoutExpired:
                os.killpg(self.popen.pid, signal.SIGKILL)
                self.popen.wait()
        print(self.log)
