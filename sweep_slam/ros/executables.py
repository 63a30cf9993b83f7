"""The node executables. Each has its own default back end, and runs any that `backend` names."""

import gc
import os
import sys
from pkgutil import resolve_name
from typing import NoReturn

from sweep_core.errors import InputError
from sweep_slam.ros.session import BAD_INPUT, StopRequest, ros_session

_SWITCH_INTERVAL = 0.0002  # tracking waits this long for a drawing thread after each kernel


def hector_mapping() -> None:
    """Grid matching, with the topics of the original hector_mapping too."""
    run_node("hector_mapping", "hector", "sweep_slam.ros.hector_topics:OriginalTopics")


def otf_line_slam() -> None:
    """On-the-fly line EKF-SLAM."""
    run_node("otf_line_slam", "otf_lines")


def fastslam_lines() -> None:
    """FastSLAM with lines and markers."""
    run_node("fastslam_lines", "fastslam")


def radar_fmt_slam() -> None:
    """Radar SLAM: `radar_fmt` or, with `backend:=rolam`, ROLAM."""
    run_node("radar_fmt_slam", "radar_fmt")


def voronoi_explorer() -> None:
    """Mapping on the Voronoi diagram, which can also drive the robot."""
    run_node("voronoi_explorer", "voronoi", "sweep_slam.ros.explorer.driving:ExplorerExtension")


def run_node(
    name: str, backend: str, extension: str = "sweep_slam.ros.extension:Extension"
) -> None:
    """Run a node until it is told to stop. `extension` is written `module:Class`."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # further threads would only spin
    stop = StopRequest(interrupts=True)
    try:
        _run(name, backend, extension, stop)
    except InputError as error:
        _refuse(f"{name}: {error}")
    except BaseException:
        # Raised inside an import or the compiler, an interrupt can come out as any error.
        if not (stop.interrupts and stop()):
            raise
    finally:
        stop.ignore_signals()


def _run(name: str, backend: str, extension: str, stop: StopRequest) -> None:
    with ros_session(sys.argv) as teardown:
        from sweep_slam.ros.node import SlamNode

        node = SlamNode(name, backend, resolve_name(extension))
        teardown.callback(node.destroy_node)
        stop.interrupts = False  # there may be a map to save
        sys.setswitchinterval(_SWITCH_INTERVAL)
        gc.freeze()  # or each full collection would walk the compiler's objects, for 100 ms
        node.run(stop)


def _refuse(text: str) -> NoReturn:
    sys.stderr.write(f"error: {text}\n")
    sys.exit(BAD_INPUT)
