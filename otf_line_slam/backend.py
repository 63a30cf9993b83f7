"""The `otf_lines` back end: its front end with a laser submap."""

from otf_line_slam.front_end import OtfLineFrontEnd
from otf_line_slam.parameters import OtfLineParameters
from sweep_core.graph.component import LaserComponent
from sweep_core.warm_up import warm_up_scans


class OtfLineSlam(LaserComponent[OtfLineParameters]):
    """On-the-fly line EKF-SLAM, with loop closure for fast scanners."""

    front_end_class = OtfLineFrontEnd
    front_end: OtfLineFrontEnd

    def warm_up(self) -> None:
        super().warm_up()
        for parameters in (self.parameters, self.parameters.model_copy(update={"fast_turn": 0.0})):
            twin = OtfLineSlam(parameters, self.setup)
            for scan in warm_up_scans(6):
                twin.track(scan)
            twin.front_end.marginalize_all()
            twin.map()
