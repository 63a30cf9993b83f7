"""The parameters of the `hector` back end."""

from hector_mapping.inertial.parameters import InertialParameters
from sweep_core.parameters import Parameters, parameter


class HectorParameters(Parameters):
    """Grid matching. The finest grid's cell size is `map.resolution`."""

    levels: int = parameter(
        3, "Grids, each with cells twice as wide as the last.", at_least=1, at_most=6
    )
    update_distance: float = parameter(
        0.4, "Travel after which a scan is added to the map.", "m", at_least=0, at_most=100
    )
    update_angle: float = parameter(
        0.5, "Turn after which a scan is added to the map.", "rad", at_least=0, at_most=7
    )
    update_free: float = parameter(
        0.4, "Occupancy that a passing beam attests.", at_least=0.01, at_most=0.5
    )
    update_occupied: float = parameter(
        0.9, "Occupancy that a beam's end attests.", at_least=0.51, at_most=0.999
    )
    surfaces: bool = parameter(
        True,
        "Use the scan's normals: finish each match by point-to-line ICP, and leave the "
        "length of a bare corridor to odometry. False uses the grids alone, as the paper does.",
    )
    retry: bool = parameter(
        True,
        "Try a poor fit again from other starts, and pass over a scan that still does not fit. "
        "The paper takes every match.",
    )
    motion_model: bool = parameter(
        True,
        "Check odometry against the velocity so far, de-skew by the better, and hold the match "
        "near it. False starts at the filter's pose, odometry's or the last, as the paper does.",
    )
    known_poses: bool = parameter(False, "Take odometry as the truth, and do no matching.")
    inertial: InertialParameters = InertialParameters()
