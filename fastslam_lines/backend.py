"""The `fastslam` back end: its front end with a laser submap."""

import math

import numpy as np

from fastslam_lines.front_end import FastSlamFrontEnd
from fastslam_lines.landmarks import MARKER, WALL
from fastslam_lines.parameters import FastSlamParameters
from sweep_core.graph.component import LaserComponent
from sweep_core.lines import fit_line
from sweep_core.warm_up import warm_up_scans


class FastSlam(LaserComponent[FastSlamParameters]):
    """FastSLAM with lines and markers, with loop closure."""

    front_end_class = FastSlamFrontEnd
    front_end: FastSlamFrontEnd

    def warm_up(self) -> None:
        super().warm_up()
        fit_line(np.eye(2), np.ones(2))  # marker detection calls it from Python
        twin = FastSlam(self.parameters, self.setup)
        twin.front_end.particles.adopt(np.zeros(0, WALL), np.ones(1, MARKER))
        for scan in warm_up_scans(4):
            twin.track(scan)
        twin.front_end.marginalize(math.inf)
        twin.map()
