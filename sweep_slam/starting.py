"""How a run begins: with no map, with a saved one to extend, or with one to localize in."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sweep_core.backend import Backend, Setup
from sweep_slam.settings import Settings


class Start:
    """Makes the back end for each pass of a run."""

    def __init__(
        self,
        settings: Settings,
        resume: Path | str | None,
        localize: Path | str | None,
        initial_pose: Sequence[float] | None,
    ) -> None:
        self._settings = settings
        self.localizing = localize is not None

    def new_backend(self, setup: Setup) -> Backend[Any, Any]:
        """A back end that has seen no sweep."""
        return self._settings.backend.backend_class()(self._settings.own, setup)

    def report(self) -> dict[str, Any]:
        """How the run began, for `run.json`."""
        return {}
