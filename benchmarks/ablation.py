"""What gives each laser back end its accuracy: the defaults on real logs, less one thing at a time.

python -m benchmarks.ablation [hector] [otf_lines] [fastslam] [voronoi]
"""

import sys

from benchmarks.faults import Replay
from benchmarks.harness import log_path, relations, table
from sweep_slam import map_recording
from sweep_slam.settings import parse_assignments

LOGS = ("intel", "fr079", "mit-killian")
_NO_LOOPS = "loop_closure.enabled=false"
CHANGES = {
    "hector": [
        _NO_LOOPS,
        "hector.surfaces=false",
        "hector.retry=false",
        "hector.motion_model=false",
        "odometry.enabled=false",
    ],
    "otf_lines": [_NO_LOOPS, "otf_lines.fast_turn=0", "otf_lines.min_points=1000"],
    "fastslam": [_NO_LOOPS, "fastslam.scan_matching=false", "fastslam.lines.min_points=1000"],
    "voronoi": [_NO_LOOPS, "voronoi.refine=false"],
}


def main(backends: list[str]) -> None:
    """Mean relations error, in metres and degrees."""
    recordings = {log: Replay.of(log_path(log)) for log in LOGS}

    def cell(backend: str, change: str, log: str) -> str:
        result = map_recording(recordings[log], backend, overrides=parse_assignments([change]))
        return "{:.4f} / {:.3f}".format(*relations(result, log))

    for backend in backends:
        rows = ([f"`{c}`", *(cell(backend, c, log) for log in LOGS)] for c in CHANGES[backend])
        table([backend, *LOGS], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CHANGES))
