"""One run of a comparison, and what came of it."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sweep_core.arrays import Array

COMPLETE, INCOMPLETE, FAILED = "complete", "incomplete", "failed"


@dataclass(frozen=True)
class Trial:
    """One recording, back end, choice of values and seed."""

    recording: Path
    backend: str
    seed: int = 0
    varied: dict[str, str] = field(default_factory=dict)
    """The values that set it apart from other trials."""
    fixed: dict[str, str] = field(default_factory=dict)
    robot: str | None = None
    config: Path | None = None
    preset: str | None = None

    @property
    def setting(self) -> str:
        """Names the back end and varied values, which trials of other seeds share."""
        return " ".join([self.backend, *(f"{key}={value}" for key, value in self.varied.items())])

    @property
    def overrides(self) -> dict[str, str]:
        """All that `--set` would be given."""
        return {**self.fixed, **self.varied}

    def command(self) -> str:
        """The command that repeats it and writes its files."""
        words = ["sweep-slam", "run", str(self.recording), "--backend", self.backend]
        words += ["--robot", self.robot] if self.robot else []
        words += ["--preset", self.preset] if self.preset else []
        words += ["--config", str(self.config)] if self.config else []
        for key, value in self.overrides.items():
            words += ["--set", f"{key}={value}"]
        return shlex.join([*words, "--seed", str(self.seed)])


@dataclass
class Outcome:
    """What a trial gave. One that failed has only its reason, in `notes`."""

    status: str
    notes: list[str]
    figures: dict[str, Any] = field(default_factory=dict)
    """Numbers, by the name of their column."""
    path: Array | None = None
    """TUM rows (n, 8)."""
    picture: bytes = b""
    """The map as a PNG."""
    grade: str = "failed"
    """That of its verdict, whose reasons lead the `notes`."""
