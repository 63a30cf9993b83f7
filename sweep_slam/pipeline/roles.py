"""Which topics a back end needs."""

from sweep_core.measurements import Height, Imu, Picture, RadarSweep, Scan
from sweep_slam.messages import Role
from sweep_slam.pipeline.parameters import SharedParameters


def roles_for(inputs: tuple[type, ...], parameters: SharedParameters) -> list[Role]:
    """The topics worth reading for a back end with these inputs; that of its sweeps first."""
    wants_radar = RadarSweep in inputs and not (parameters.topics.scan and Scan in inputs)
    roles = [Role.RADAR if wants_radar else Role.SCAN]
    if parameters.odometry.enabled and parameters.topics.odometry.strip("/") != "tf":
        roles.append(Role.ODOMETRY)
    # Where odometry and the sweeps disagree, a gyroscope tells which is wrong.
    arbitrates = parameters.calibration.enabled and parameters.odometry.enabled
    if parameters.imu.enabled and (Imu in inputs or (arbitrates and not wants_radar)):
        roles.append(Role.IMU)
    if Height in inputs and parameters.imu.enabled and parameters.topics.height:
        roles.append(Role.HEIGHT)
    if Picture in inputs and parameters.camera.enabled:
        roles += [Role.IMAGE, Role.CAMERA_INFO]
    return roles
