"""The `radar_fmt` back end."""

from radar_fmt_slam.backend import RadarSlam
from radar_fmt_slam.fmt_tracker import FmtTracker
from radar_fmt_slam.parameters import FmtParameters
from sweep_core.measurements import Imu, Odometry, RadarSweep


class FmtSlam(RadarSlam[FmtParameters]):
    """Registers whole radar pictures. Odometry and a gyroscope help, but are not needed."""

    inputs = (RadarSweep, Odometry, Imu)
    tracker_class = FmtTracker
