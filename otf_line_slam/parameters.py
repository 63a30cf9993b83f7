"""The parameters of the `otf_lines` back end."""

from sweep_core.parameters import Parameters, parameter


class OtfLineParameters(Parameters):
    """On-the-fly line EKF-SLAM."""

    sector: float = parameter(
        25.0, "The beams of this angle give one update.", "deg", at_least=5, at_most=360
    )
    fast_turn: float = parameter(
        0.3,
        "A scanner that turns once within this time has each scan taken as one sector. "
        "0 cuts every scan into sectors, as the paper does.",
        "s",
        at_least=0,
        at_most=100,
    )
    min_points: int = parameter(5, "The fewest returns that make a line.", at_least=3, at_most=1000)
    min_length: float = parameter(0.3, "The shortest line.", "m", at_least=0.01, at_most=100)
    wall_roughness: float = parameter(
        0.015,
        "How far a wall strays from its line, as a standard deviation.",
        "m",
        at_least=0.001,
        at_most=1,
    )
    joint_association: bool = parameter(
        True, "Match a sector's lines jointly. If false each takes its nearest, as in the paper."
    )
    confirmations: int = parameter(
        3,
        "Observations before a line enters the map; a repeat over 2 m long counts twice. "
        "The paper's form is 1.",
        at_least=1,
        at_most=100,
    )
    merge: bool = parameter(True, "Fuse lines that prove to be one wall. The paper does not.")
    trim: bool = parameter(True, "Cut back lines that beams pass through. The paper does not.")
    retry: bool = parameter(
        True,
        "Match a sector again if it fits badly, as if the wheels had slipped, or after a large "
        "correction. The paper does not.",
    )
    estimate_bias: bool = parameter(
        True, "Keep odometry's scale, turn scale and drift in the state. The paper does not."
    )
    smooth: bool = parameter(
        True, "Fit the path again to the final lines. The paper's is the filter's own."
    )
    max_lines: int = parameter(
        500,
        "The most lines in the filter, which bounds an update's cost. Beyond it, short lines "
        "out of sight stay in the map but are no longer corrected or matched.",
        at_least=20,
        at_most=5000,
    )
    odometry_noise: float = parameter(
        0.03,
        "Odometry's random error in distance after one metre.",
        "m",
        at_least=0.0001,
        at_most=1,
    )
    odometry_turn_noise: float = parameter(
        0.03,
        "Odometry's random error in heading after one metre or radian.",
        "rad",
        at_least=0.0001,
        at_most=1,
    )
    acceleration: float = parameter(
        0.7,
        "Without odometry: the usual change of speed within a second.",
        "m/s",
        at_least=0.01,
        at_most=100,
    )
    turn_acceleration: float = parameter(
        0.8,
        "Without odometry: the usual change of turn rate within a second.",
        "rad/s",
        at_least=0.01,
        at_most=100,
    )
