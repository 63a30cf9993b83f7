import math

import numpy as np
import pytest

from sweep_core.errors import InputError
from sweep_slam.message_builders import laser_scan
from sweep_slam.pipeline.frames.transform_tree import mount_matrix
from sweep_slam.pipeline.parameters import ScanParameters
from sweep_slam.pipeline.sensors.beams import MAX_BEAMS, clean_beams


def cleaned(ranges, limits=(0.0, 100.0), mount=(0, 0, 0, 0, 0, 0), step=0.01):
    message = laser_scan(0.0, "laser", np.array(ranges), 0.0, step, limits)
    return clean_beams(message, mount_matrix(mount), ScanParameters())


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
