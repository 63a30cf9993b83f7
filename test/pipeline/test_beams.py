import math

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_slam.message_builders import laser_scan
from sweep_slam.pipeline.frames.transform_tree import mount_matrix
from sweep_slam.pipeline.parameters import ScanParameters
from sweep_slam.pipeline.sensors.beams import MAX_BEAMS, checked_scan, clean_beams, read_ranges


def cleaned(ranges, limits=(0.0, 100.0), mount=(0, 0, 0, 0, 0, 0), step=0.01, **scan):
    message = laser_scan(0.0, "laser", np.array(ranges), 0.0, step, limits)
    parameters = ScanParameters(**scan)
    return clean_beams(
        read_ranges(checked_scan(message), parameters), mount_matrix(mount), parameters
    )


@pytest.mark.parametrize("value", [0.0, math.nan, -math.inf, -1.0, 65.535, 101.0, 48.0])
def test_an_invalid_or_stray_range_neither_marks_nor_clears(value):
    assert np.hypot(*cleaned([2.0, value, 2.0]).points.T) == pytest.approx([2.0, 2.0])


@pytest.mark.parametrize(
    ("value", "limit", "cleared"), [(math.inf, 3.5, 3.5), (3.5, 3.5, 3.5), (math.inf, 100.0, 5.0)]
)
def test_no_return_clears_space_and_marks_nothing(value, limit, cleared):
    beams = cleaned([value], limits=(0.1, limit))
    assert beams.hit.tolist() == [False]
    assert beams.points[0] == pytest.approx([cleared, 0.0])


def test_a_far_wall_is_kept():
    assert cleaned([2.0, 48.0, 48.1, 2.0]).hit.sum() == 4


def test_an_upside_down_laser_is_not_mirrored():
    beams = cleaned([1.0, 1.0], mount=(0.5, 0, 0.2, math.pi, 0, 0), step=math.pi / 2)
    assert beams.points == pytest.approx(np.array([[1.5, 0.0], [0.5, -1.0]]))
    assert beams.heights == pytest.approx([0.2, 0.2])


def test_too_many_beams_are_refused():
    with pytest.raises(InputError, match="limit"):
        cleaned(np.ones(MAX_BEAMS + 1))


def test_a_wall_that_goes_under_the_least_range_clears_nothing():
    ranges = [2.0, math.inf, 1.0, 0.13, math.inf, math.inf, 0.125, 0.2]
    assert cleaned(ranges, limits=(0.12, 3.5)).hit.tolist() == [True, False, *[True] * 4]


def test_a_masked_sector_may_run_through_zero():
    beams = cleaned(np.ones(8), step=math.tau / 8, masked_sectors=(-1.0, 1.0))
    assert np.rint(np.degrees(np.angle(beams.points @ (1, 1j))) % 360).tolist() == [
        90,
        135,
        180,
        225,
        270,
    ]


def test_returns_within_the_footprint_are_dropped():
    square = (0.5, 0.2, -0.5, 0.2, -0.5, -0.2, 0.5, -0.2)
    beams = cleaned([0.3] * 4, step=math.pi / 2, footprint=square)
    assert beams.points == pytest.approx(np.array([[0, 0.3], [0, -0.3]]), abs=1e-6)
