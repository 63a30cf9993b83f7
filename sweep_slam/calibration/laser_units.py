"""Checks that a laser gives metres and radians. The first scans tell."""

import math

import numpy as np

from sweep_core.arrays import Array
from sweep_slam.calibration.data import CalibrationData
from sweep_slam.calibration.diagnosis import Diagnosis, listed
from sweep_slam.pipeline.sensors.beams import Ranges, limits_need

RANGE_UNITS = {
    "millimetres": 0.001,
    "centimetres": 0.01,
    "inches": 0.0254,
    "feet": 0.3048,
    "kilometres": 1000.0,
}
"""Metres in each. Kilometres come of converting millimetres twice."""

_USUAL_RANGE, _PLAUSIBLE = 2.0, (0.03, 40.0)  # metres, of a scan's median
_FEWEST_VALUES = 20  # an error code is one value, however many beams bear it
_MOST_TURNS = 3.0


def check_units(data: CalibrationData) -> Diagnosis | None:
    """Ranges that no laser could measure, or a sweep of many turns, are in other units."""
    parameters, scans = data.laser.parameters, data.ranges
    if not scans:
        return None
    range_scale, angle_scale = parameters.range_scale, parameters.angle_scale
    if range_scale == 1.0:
        range_scale = _range_unit(returns_of(scans[:3]), scans[0].least, scans[0].most)
    turns = abs(scans[0].step) * (scans[0].beams - 1) / math.tau
    if (
        angle_scale == 1.0
        and scans[0].exact_bearings is None
        and turns > _MOST_TURNS
        and math.radians(turns) < 1.1
    ):
        angle_scale = math.radians(1.0)
    if (range_scale, angle_scale) == (parameters.range_scale, parameters.angle_scale):
        return None
    return units_finding(range_scale, angle_scale)


def units_finding(range_scale: float, angle_scale: float) -> Diagnosis:
    """For a laser whose units are so many metres and radians."""
    names = {scale: name for name, scale in RANGE_UNITS.items()}
    clauses = []
    if range_scale != 1.0:
        clauses.append(f"its ranges in {names.get(range_scale, f'units of {range_scale:g} m')}")
    if angle_scale != 1.0:
        clauses.append("its angles in degrees")
    values = {"scan.range_scale": range_scale, "scan.angle_scale": angle_scale}
    cause = f"The laser's driver gives {listed(clauses)}." if clauses else ""
    return Diagnosis("laser units", cause, values)


def returns_of(scans: list[Ranges]) -> Array:
    """The different ranges in some scans, whether or not they are within the limits."""
    ranges = [np.unique(scan.ranges) for scan in scans]
    return np.concatenate([values[(values > 0) & (values < math.inf)] for values in ranges])


def _range_unit(returns: Array, least: float, limit: float) -> float:
    if len(np.unique(returns)) < _FEWEST_VALUES:
        return 1.0
    median, farthest = np.percentile(returns, (50, 95)).tolist()
    if _PLAUSIBLE[0] < median < min(_PLAUSIBLE[1], limit) and least < _USUAL_RANGE:
        return 1.0

    def implausibility(name: str) -> float:
        scale = RANGE_UNITS[name]
        most = limit * scale if limits_need(scale, limit) else limit
        over, rare = farthest * scale > 1.05 * most, name in ("inches", "feet")
        odd = not math.isclose(
            most, float(f"{most:.2g}"), rel_tol=0.002
        )  # limits are round numbers
        return abs(math.log(median * scale / _USUAL_RANGE)) + 3 * over + rare + 2 * odd

    if (
        _PLAUSIBLE[1] <= median < limit < 500 and least < _USUAL_RANGE
    ):  # a long-range laser in the open
        return 1.0
    return RANGE_UNITS[min(RANGE_UNITS, key=implausibility)]
