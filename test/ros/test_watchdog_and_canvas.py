"""When a sensor counts as silent, and how the live grid grows."""

import numpy as np
import pytest

from sweep_core.maps import OCCUPIED, UNKNOWN, Raster
from sweep_slam.ros.publishers.canvas import on_canvas
from sweep_slam.ros.watchdog import Watchdog


def fed(times, stamps=None):
    watchdog = Watchdog()
    for time, stamp in zip(times, times if stamps is None else stamps):
        watchdog.feed(time, stamp)
    return watchdog


@pytest.mark.parametrize(("period", "limit"), [(0.025, 0.8), (0.2, 0.8), (2.0, 6.0)])
def test_a_sensor_is_silent_after_a_timeout_or_three_periods(period, limit):
    times = period * np.arange(20)
    assert not fed(times).has_expired(times[-1] + limit - 0.01)
    assert fed(times).has_expired(times[-1] + limit + 0.01)


def test_neither_a_dropout_nor_a_burst_changes_the_period():
    assert fed([0.0, 0.1, 0.2, 30.0]).has_expired(31.0)
    assert not fed([9.0, 9.0, 9.0, 9.0], [0.0, 2.0, 4.0, 6.0]).has_expired(14.0)


def test_a_message_from_before_the_clock_jumped_back_is_stale():
    assert fed([100.0, 100.1]).has_expired(5.0)


def filled(left, bottom, right, top, resolution=0.05):
    shape = round((top - bottom) / resolution), round((right - left) / resolution)
    origin = np.array([left, bottom, 0.0]) - (resolution / 2, resolution / 2, 0)
    return Raster(np.full(shape, OCCUPIED, np.int8), resolution, origin)


@pytest.mark.parametrize(("width", "height", "most"), [(26, 15, 2), (400, 8, 12)])
def test_the_canvas_changes_seldom_and_keeps_every_cell_in_place(width, height, most):
    canvas, layouts = None, set()
    for share in np.linspace(0.02, 1, 50):
        grid = filled(-2, -2, round(share * width, 1), round(share * height, 1))
        canvas = on_canvas(grid, canvas)
        layouts.add((canvas.cells.shape, *canvas.origin))
    assert len(layouts) - 1 <= most
    drawn = canvas.centres(canvas.cells != UNKNOWN)
    assert np.allclose(drawn, grid.centres(grid.cells == OCCUPIED))


def test_a_much_smaller_map_or_other_cells_get_a_new_canvas():
    large = on_canvas(filled(0, 0, 100, 100), None)
    assert on_canvas(filled(0, 0, 2, 2), large).cells.size < large.cells.size / 10
    assert on_canvas(filled(0, 0, 100, 100, 0.5), large).resolution == 0.5
