"""What the benchmarks share: the data, the peer, and tables."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from sweep_slam import Result
from sweep_slam.evaluation.trajectory import relations_error
from sweep_slam.outputs.tum import read_table, tum_rows
from sweep_slam.text_files import read_lines

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("SWEEP_SLAM_DATA", ROOT.parent / "shared" / "data"))


class Cost(NamedTuple):
    """What a process took."""

    seconds: float
    megabytes: float


def log_path(log: str) -> Path:
    """The CARMEN log of that name, such as `intel`."""
    return DATA / "carmen" / f"{log}.clf.bz2"


def relations(result: Result, log: str) -> tuple[float, float]:
    """Mean relations error of a run on a log, in metres and degrees."""
    reference = read_table(DATA / "carmen" / f"{log}.relations")
    scores = relations_error(tum_rows(result.stamps, result.poses), reference)
    return scores["translation_m"]["mean"], scores["rotation_deg"]["mean"]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        cells = [f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row]
        print("| " + " | ".join(cells) + " |", flush=True)


def cost_of(command: Sequence[object], folder: Path | None = None) -> Cost:
    """Run a command, and give its CPU time and peak memory."""
    # A child's peak starts from its parent's size, so a fresh small process stands between.
    report = (
        "import resource as r, subprocess as s, sys;"
        "s.run(sys.argv[1:], check=True, stdout=s.DEVNULL, stdin=s.DEVNULL);"
        "u = r.getrusage(r.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss / 1024)"
    )
    words = [sys.executable, "-c", report, *map(str, command)]
    done = subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return Cost(*map(float, done.stdout.split()))


def icp_slam(log: str) -> Cost:
    """Run MRPT's `icp-slam` on a log, with its shipped settings and its displays and logs off."""
    shipped = next(Path("/usr/share/mrpt").rglob("icp-slam_demo_classic.ini"), None)
    if shipped is None or not shutil.which("icp-slam"):
        raise SystemExit("The peer is missing: apt-get install mrpt-apps mrpt-common")
    quiet = {
        "SHOW_PROGRESS_3D_REAL_TIME": 0,
        "SAVE_3D_SCENE": 0,
        "LOG_FREQUENCY": 0,
        "verbosity": "ERROR",
        "rawlog_file": "log.rawlog",
    }
    settings = shipped.read_text(errors="replace")
    for key, value in quiet.items():
        settings = re.sub(rf"^\s*{key}\s*=.*", f"{key}={value}", settings, flags=re.MULTILINE)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "peer.ini").write_text(settings)
        (folder / "log.clf").write_text("\n".join(_lines_for_mrpt(log_path(log))) + "\n")
        cost_of(
            ["carmen2rawlog", "-q", "-w", "-z", "0", "-i", "log.clf", "-o", "log.rawlog"], folder
        )
        return cost_of(["icp-slam", "peer.ini", "log.rawlog"], folder)


def _lines_for_mrpt(path: Path) -> Iterable[str]:
    """`carmen2rawlog` collapses real stamps, and assumes half-degree beams unless told."""
    scans = [line.split() for _, line in read_lines(path) if line.startswith("FLASER")]
    yield f"PARAM laser_front_laser_resolution {180 / (int(scans[0][1]) // 2 * 2)} 0 host 0"
    yield "PARAM robot_front_laser_max 49.9 0 host 0"
    for index, words in enumerate(scans):
        stamp = f"{(1 + 0.2 * index) * 1e12:.0f}"
        yield " ".join(["ODOM", *words[-6:-3], "0 0 0", stamp, "host", stamp])
        yield " ".join([*words[:-3], stamp, "host", stamp])
