"""Saves a node's results on another thread."""

import os
import time
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from rclpy.node import Node

from sweep_core.errors import InputError
from sweep_slam.outputs.atomic import check_writable
from sweep_slam.result import Result
from sweep_slam.ros.parameters import NodeParameters


class Saver:
    """Writes into the output folder or, if none is set, into a new one under `ROS_HOME`."""

    def __init__(self, node: Node, parameters: NodeParameters) -> None:
        self.estimator_seconds = 0.0
        """The CPU time spent in pipeline and back end so far."""
        self._logger = node.get_logger()
        self._worker = ThreadPoolExecutor(1, "save")
        self._passes = 0
        name = node.get_fully_qualified_name().strip("/").replace("/", "-")
        home = Path(os.environ.get("ROS_HOME") or "~/.ros", "sweep_slam")
        fresh = home / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
        self.folder = Path(parameters.output_folder or fresh).expanduser().absolute()
        if parameters.output_folder:
            check_writable(self.folder)
        known = Path(parameters.localize).expanduser().resolve()
        if parameters.localize and self.folder.resolve() in (known, known.parent):
            raise InputError(
                f"Saving to {self.folder} would replace the map there. "
                f"Choose another node.output_folder."
            )

    def save(self, result: Result, subfolder: str = "") -> "Future[tuple[bool, str]]":
        """Start to write. The future tells whether it worked, in a sentence that is also logged."""
        report = {"estimator_seconds": self.estimator_seconds, **result.report}
        folder = self.folder / subfolder
        return self._worker.submit(self._write, replace(result, report=report), folder)

    def save_pass(self, result: Result) -> None:
        """Keep the map of a pass that has ended, in a subfolder of its own."""
        self._passes += 1
        self.save(result, f"pass-{self._passes}").add_done_callback(Future.result)

    def close(self) -> None:
        """Finish writing."""
        self._worker.shutdown()

    def _write(self, result: Result, folder: Path) -> tuple[bool, str]:
        from sweep_slam.outputs.folder import write_result

        try:
            write_result(result, folder)
        except InputError as error:
            self._logger.error(str(error))
            return False, str(error)
        text = f"Saved {len(result.stamps)} scans to {folder}"
        self._logger.info(text)
        return True, text
