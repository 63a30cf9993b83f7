"""Compiles the kernels that only a lost laser robot needs, by losing one in a made-up room."""

from dataclasses import replace
from functools import partial

from sweep_core.backend import Setup
from sweep_core.graph.component import LaserComponent
from sweep_core.graph.graph import MapGraph
from sweep_core.parameters import Parameters
from sweep_core.slam import Slam
from sweep_core.warm_up import warm_up_scans


def warm_up_recovery() -> None:
    """A node must, before it may be lost."""
    new_component = partial(LaserComponent, Parameters(), Setup())
    slam = Slam(MapGraph(new_component()), new_component)
    scans = [replace(scan, odometry=None) for scan in warm_up_scans(18)]
    for scan in (*scans, replace(scans[0], time=60.0)):
        slam.process(scan.time, scan)
    slam.finish()
