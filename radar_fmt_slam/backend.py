"""The `radar_fmt` and `rolam` back ends: a radar front end with a radar submap."""

from typing import TypeVar

import numpy as np

from radar_fmt_slam.front_end import FmtFrontEnd, RadarFrontEnd, RolamFrontEnd
from radar_fmt_slam.parameters import FmtParameters, RolamParameters, TrackingParameters
from radar_fmt_slam.submap import RadarSubmap
from radar_fmt_slam.warm_up import warm_up_sweeps
from sweep_core.backend import Setup
from sweep_core.graph.component import Component
from sweep_core.graph.place_search import find_overlap
from sweep_core.measurements import Odometry, Sweep

_Block = TypeVar("_Block", bound=TrackingParameters)


class RadarComponent(Component[_Block, Sweep]):
    """A component of the graph for radars."""

    front_end: RadarFrontEnd[_Block]
    submap: RadarSubmap

    def __init__(self, parameters: _Block, setup: Setup) -> None:
        super().__init__(parameters, setup, RadarSubmap(setup, mends_slips=parameters.refine))

    def doppler_error(self) -> tuple[float, float] | None:
        return self.front_end.doppler_error()

    def warm_up(self) -> None:
        twin = type(self)(self.parameters, self.setup)
        for sweep in warm_up_sweeps():
            twin.observe(Odometry(sweep.time, np.zeros(3), np.zeros(3)))
            twin.track(sweep)
        twin.finish()
        twin.submap.graph.optimize()
        twin.submap.graph.covariances_of(0)
        find_overlap(twin.submap.matcher(twin.poses()), twin.submap.keyframes())
        twin.trajectory()
        twin.map().draw_grid()


class FmtSlam(RadarComponent[FmtParameters]):
    """Fourier-Mellin SLAM."""

    front_end_class = FmtFrontEnd


class Rolam(RadarComponent[RolamParameters]):
    """ROLAM."""

    front_end_class = RolamFrontEnd
