"""The `hector` back end: its front end with a laser submap."""

import numpy as np

from hector_mapping.front_end import HectorFrontEnd
from hector_mapping.parameters import HectorParameters
from sweep_core.graph.component import LaserComponent
from sweep_core.measurements import Imu
from sweep_core.warm_up import warm_up_scans


class HectorSlam(LaserComponent[HectorParameters]):
    """Hector mapping, with loop closure."""

    front_end_class = HectorFrontEnd
    front_end: HectorFrontEnd

    def warm_up(self) -> None:
        super().warm_up()
        twin = HectorSlam(self.parameters, self.setup)
        for time in np.arange(-0.5, 3.0, 0.05).tolist():
            tilted = np.array((0.0, 1.0, 9.75))
            twin.observe(Imu(time, 0.04 * tilted, tilted, np.zeros(3)))
        for scan in warm_up_scans(8):
            twin.track(scan)
        twin.spatial_estimate()
        twin.finish()
        twin.trajectory()
