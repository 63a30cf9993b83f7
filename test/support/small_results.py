"""Results of a few cells, for tests that save hundreds of times."""

import os
from dataclasses import replace

import numpy as np
import pytest

from sweep_core.maps import Map, Raster
from sweep_slam import Result
from sweep_slam.outputs import drafting
from sweep_slam.outputs.atomic import write_text


@pytest.fixture
def quick_saves(monkeypatch):
    """Drawing the picture and waiting for the disk are nearly all of a save's time."""
    monkeypatch.setattr(drafting, "write_picture", lambda path, *r: write_text(path, r[2]))
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def small_result(name, *, size=4, lines=False, parts=0, start=0.0, live=False, **report):
    """All its files but `calibration.yaml` differ from those of another name."""
    rng = np.random.default_rng(list(name.encode()))
    grid = Raster(rng.choice([-1, 0, 100], (6, 6)).astype(np.int8), 0.05, rng.normal(size=3))
    mapped = Map(lambda: grid, segments=[] if lines else None)
    report = {"backend": "hector", "parameters": {}, **report} | (
        {} if live else {"recording": name}
    )
    state = None if "localize" in report else {"scans": rng.random(size)}
    stamps, poses = start + np.arange(3.0), rng.normal(size=(3, 3))
    result = Result("hector", stamps, poses, None, mapped, state, report)
    return replace(result, parts={n: small_result(f"{name} {n}") for n in range(2, 2 + parts)})


def visible(folder):
    """The content of each file below `folder` that is not hidden, by its path from there."""
    found = {}
    for parent, inner, names in os.walk(folder):
        inner[:] = [name for name in inner if not name.startswith(".")]
        for path in (folder / parent / name for name in names if not name.startswith(".")):
            found[str(path.relative_to(folder))] = path.read_bytes()
    return found
