"""The parameters of the navigation filter."""

from sweep_core.parameters import Parameters, parameter


class InertialParameters(Parameters):
    """The navigation filter, which runs where there is an IMU."""

    z_min: float = parameter(
        -1.0,
        "Returns lower than this, from the laser, are left out.",
        "m",
        at_least=-100,
        at_most=0,
    )
    z_max: float = parameter(
        1.0, "Returns higher than this, from the laser, are left out.", "m", at_least=0, at_most=100
    )
    find_floor: bool = parameter(
        True, "Narrow that band where the scans show a floor or ceiling inside it."
    )
    safeguards: bool = parameter(
        True,
        "Estimate the IMU's delay, and do without it where the scans contradict it. "
        "The paper always trusts it.",
    )
    gyroscope_noise: float = parameter(
        3e-4,
        "The least noise assumed. What the samples show is added.",
        "rad/s/√Hz",
        at_least=1e-6,
        at_most=1,
    )
    accelerometer_noise: float = parameter(
        5e-3,
        "The least noise assumed. What the samples show is added.",
        "m/s²/√Hz",
        at_least=1e-5,
        at_most=10,
    )
    match_weight: float = parameter(
        0.3, "ω, the weight of a match in covariance intersection.", at_least=0.001, at_most=0.99
    )
    whole_state_weight: float = parameter(
        0.0,
        "Above zero, intersection widens the whole state with this ω, as the paper does. At zero "
        "it widens only the pose, with `match_weight`.",
        at_least=0,
        at_most=0.03,
    )
