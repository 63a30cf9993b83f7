"""The parameters of the `voronoi` back end and of its explorer."""

from typing import Literal

from sweep_core.parameters import Parameters, parameter


class BodyParameters(Parameters):
    """The rectangle that holds the robot, about the middle of its axle. Default: a Waffle Pi."""

    front: float = parameter(0.077, "Reach ahead of the axle.", "m", at_least=0.01, at_most=2.0)
    back: float = parameter(0.205, "Reach behind the axle.", "m", at_least=0.01, at_most=2.0)
    half_width: float = parameter(0.155, "Reach to either side.", "m", at_least=0.01, at_most=2.0)
    margin: float = parameter(
        0.025,
        "Room kept between obstacles and the circle that the body sweeps.",
        "m",
        at_least=0.02,
        at_most=1.0,
    )

    @property
    def radius(self) -> float:
        """Of the circle that the body sweeps when it turns on the spot."""
        return abs(complex(max(self.front, self.back), self.half_width))


class LimitParameters(Parameters):
    """What the explorer may command."""

    speed: float = parameter(0.22, "Greatest speed.", "m/s", at_least=0.02, at_most=2.0)
    turn_rate: float = parameter(1.0, "Greatest turn rate.", "rad/s", at_least=0.2, at_most=4.0)
    acceleration: float = parameter(
        0.5,
        "Greatest acceleration, and the braking that stopping distances count on.",
        "m/s²",
        at_least=0.05,
        at_most=5.0,
    )
    turn_acceleration: float = parameter(
        3.0, "Greatest change of turn rate.", "rad/s²", at_least=0.5, at_most=20.0
    )
    scan_timeout: float = parameter(
        0.35,
        "The robot stops when no scan has come for this long.",
        "s",
        at_least=0.05,
        at_most=2.0,
    )
    blind_distance: float = parameter(
        0.0,
        "How far it may drive at a stretch with nothing in range, as from the middle of a hall. "
        "A covered laser looks the same, so this much must be free.",
        "m",
        at_least=0.0,
        at_most=1000.0,
    )
    radius: float = parameter(
        0.0,
        "The robot stays within this distance of its start; 0 for no limit.",
        "m",
        at_least=0.0,
        at_most=100_000.0,
    )


class VoronoiParameters(Parameters):
    """Hybrid mapping on the Voronoi diagram."""

    explorer: Literal["frontiers", "branches"] = parameter(
        "frontiers",
        "What chooses the way. `frontiers`: a search for unseen space on the grid's skeleton. "
        "`branches`: the paper's graph of bifurcation points, from the scans alone.",
    )
    refine: bool = parameter(
        True,
        "Take the pose from scan odometry. False gives the paper's form: dead reckoning from "
        "segments, corrected only at bifurcation points.",
    )
    place_radius: float = parameter(
        3.0,
        "A new place begins this far from every near one. At 1000 it begins only where no "
        "segment matches, as in the paper.",
        "m",
        at_least=1.0,
        at_most=1000.0,
    )
    body: BodyParameters = BodyParameters()
    limits: LimitParameters = LimitParameters()
