"""Writes a file whole or not at all."""

import errno
import json
import math
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from sweep_core.errors import InputError


class WriteError(InputError):
    """The system refused a write."""

    def __init__(self, path: Path, cause: OSError, outcome: str = "") -> None:
        is_full = cause.errno in (errno.ENOSPC, errno.EDQUOT)
        remedy = "Free some space, or choose" if is_full else "Choose"
        reason = cause.strerror or cause
        super().__init__(
            f"Cannot write to {path}: {reason}. {outcome}{remedy} another output folder."
        )
        self.cause = cause


@contextmanager
def atomic_file(path: Path) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise WriteError(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_file(path) as file:
        file.write(text.encode(errors="replace"))


def write_json(path: Path, content: Any) -> None:
    """Write JSON atomically."""
    write_text(path, to_json(content) + "\n")


def to_json(content: Any) -> str:
    """Strict JSON, in which arrays are lists and numbers that are not finite are null."""
    return json.dumps(_plain(content), indent=2)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_writable(folder: Path) -> None:
    """Refuse now, rather than after the work, a folder that cannot be made or written."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.NamedTemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise WriteError(folder, error) from error
