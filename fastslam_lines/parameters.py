"""The parameters of the `fastslam` back end."""

from typing import Any, Literal

from pydantic import field_validator

from sweep_core.parameters import Parameters, parameter

Dictionary = Literal[
    "DICT_4X4_50", "DICT_4X4_100", "DICT_4X4_250", "DICT_4X4_1000",
    "DICT_5X5_50", "DICT_5X5_100", "DICT_5X5_250", "DICT_5X5_1000",
    "DICT_6X6_50", "DICT_6X6_100", "DICT_6X6_250", "DICT_6X6_1000",
    "DICT_7X7_50", "DICT_7X7_100", "DICT_7X7_250", "DICT_7X7_1000",
    "DICT_ARUCO_ORIGINAL", "DICT_APRILTAG_16h5", "DICT_APRILTAG_25h9", "DICT_APRILTAG_36h10",
    "DICT_APRILTAG_36h11",
]  # fmt: skip


class MotionParameters(Parameters):
    """How odometry errs."""

    distance_bias: float = parameter(
        1.0, "True distance for each reported metre: the paper's μr.", at_least=0.1, at_most=10
    )
    turn_bias: float = parameter(
        1.0, "True turn for each reported radian: the paper's μθ.", at_least=0.1, at_most=10
    )
    estimate_bias: bool = parameter(
        True, "Learn both biases, from the values above, and the false turn for each metre."
    )
    distance_noise: float = parameter(
        0.1, "Deviation of each reading's distance, as a share of it: σr.", at_least=0, at_most=10
    )
    turn_noise: float = parameter(
        0.1, "Deviation of each reading's turn, as a share of it: σθ.", at_least=0, at_most=10
    )
    wander: float = parameter(
        0.01,
        "Random walk of position and heading after one metre. The paper has none.",
        "m, rad",
        at_least=0,
        at_most=1,
    )


class LineParameters(Parameters):
    """Walls as landmarks."""

    segments: bool = parameter(
        True, "Lines have ends, which give position along a wall. The paper's are infinite."
    )
    min_points: int = parameter(6, "Fewest RANSAC inliers of a line.", at_least=3, at_most=1000)
    min_length: float = parameter(
        0.4, "Shorter lines are left out.", "m", at_least=0.05, at_most=50
    )
    range_noise: float = parameter(
        0.02, "Least deviation of a line's distance: σrL.", "m", at_least=0.001, at_most=1
    )
    angle_noise: float = parameter(
        0.01, "Least deviation of a line's direction: σφL.", "rad", at_least=0.0005, at_most=1
    )
    confirmations: int = parameter(
        3,
        "Observations before a line counts as a wall. With the paper's 1, none is ever removed.",
        at_least=1,
        at_most=10,
    )


class MarkerParameters(Parameters):
    """ArUco markers as landmarks."""

    dictionary: Dictionary = parameter("DICT_5X5_1000", "OpenCV's name for the printed family.")
    size: float = parameter(
        0.14, "Side of a marker's black square.", "m", at_least=0.005, at_most=5
    )
    sizes: tuple[float, ...] = parameter((), "Markers of other sizes, as pairs: id, side.", "m")
    max_range: float = parameter(
        4.0, "Farther markers are ignored.", "m", at_least=0.1, at_most=100
    )

    @field_validator("sizes")
    @classmethod
    def _is_in_pairs(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if (
            len(values) % 2
            or any(id % 1 for id in values[::2])
            or min(values[1::2], default=1) <= 0
        ):
            raise ValueError(
                "it takes an id and a side in metres for each marker, as in 7,0.2,8,0.1"
            )
        return values

    def size_of(self, marker_id: int) -> float:
        """The side of one marker, in metres."""
        return dict(zip(self.sizes[::2], self.sizes[1::2])).get(marker_id, self.size)


class FastSlamParameters(Parameters):
    """FastSLAM with RANSAC lines and ArUco markers."""

    particles: int = parameter(50, "How many paths and maps are kept.", at_least=1, at_most=10_000)
    landmarks: Literal["both", "lines", "markers"] = parameter("both", "What the map is made of.")
    proposal: Literal["measurement", "motion"] = parameter(
        "measurement",
        "What poses are drawn from. `measurement`: motion and landmarks together (FastSLAM 2.0). "
        "`motion`: motion alone, as in the paper.",
    )
    scan_matching: bool = parameter(
        True,
        "Refine each step by scan odometry; the paper does not. It is off with markers alone, and "
        "always on while there is no odometry.",
    )
    update_distance: float = parameter(
        0.2,
        "Motion between updates of the filter. With 0, as in the paper, every scan is one.",
        "m, rad",
        at_least=0,
        at_most=2,
    )
    resample_below: float = parameter(
        0.5,
        "Resample when the effective share of particles is under this. The paper's is 1: always.",
        at_least=0,
        at_most=1,
    )
    motion: MotionParameters = MotionParameters()
    lines: LineParameters = LineParameters()
    markers: MarkerParameters = MarkerParameters()


PAPER_FORM: dict[str, Any] = {
    "fastslam.proposal": "motion",
    "fastslam.scan_matching": False,
    "fastslam.update_distance": 0.0,
    "fastslam.resample_below": 1.0,
    "fastslam.motion.estimate_bias": False,
    "fastslam.motion.turn_noise": 0.5,
    "fastslam.motion.wander": 0.0,
    "fastslam.lines.segments": False,
    "fastslam.lines.min_points": 20,
    "fastslam.lines.range_noise": 0.1,
    "fastslam.lines.angle_noise": 0.175,
    "fastslam.lines.confirmations": 1,
    "fastslam.markers.max_range": 2.0,
    "loop_closure.enabled": False,
}
"""Overrides that give the paper's filter, with the noise that it assumed before tuning."""
