"""The `rolam` back end."""

from radar_fmt_slam.backend import RadarSlam
from radar_fmt_slam.parameters import RolamParameters
from radar_fmt_slam.rolam_tracker import RolamTracker
from sweep_core.measurements import RadarSweep, Scan


class Rolam(RadarSlam[RolamParameters]):
    """Reads velocity from the distortion of a radar's or a laser's sweeps, and nothing else."""

    inputs = (RadarSweep, Scan)
    tracker_class = RolamTracker
