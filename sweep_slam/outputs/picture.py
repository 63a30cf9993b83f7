"""Draws a map, its path and its landmarks for a person."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import PcolorImage
from matplotlib.patches import Ellipse
from matplotlib.transforms import Affine2D

from sweep_core.arrays import Array
from sweep_core.geometry import transform_points
from sweep_core.mapping.occupancy import known_lines
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Map, Raster
from sweep_slam.outputs.atomic import atomic_file

_LONG_SIDE, _DPI = 10.0, 140  # inches
_MOST_PIXELS = 1100  # a raster is shrunk to about the picture's own size
_UNKNOWN_GREY = 214
_LEAP = 1.5  # metres


def write_picture(
    path: Path, mapped: Map, poses: Array, title: str, doubted: Array | None = None
) -> None:
    """Write a PNG of the map with the path `poses` (n, 3) on it, marked where `doubted` (n,)."""
    figure = Figure(dpi=_DPI)
    axes = figure.add_subplot()
    low, high = draw_map(axes, mapped, poses, doubted, is_large=True)
    width, height = np.maximum(_LONG_SIDE * (high - low) / (high - low).max(), 4.0)
    figure.set_size_inches(width + 1.0, height + 1.0)
    axes.set_title(title.replace("$", r"\$"))
    save_figure(path, figure)


def save_figure(path: Path, figure: Figure) -> None:
    """Write a figure as a PNG, atomically."""
    with atomic_file(path) as file:
        figure.savefig(
            file,
            format="png",
            bbox_inches="tight",
            metadata={"Software": None},
            pil_kwargs={"compress_level": 2},
        )


def draw_map(
    axes: Axes, mapped: Map, poses: Array, doubted: Array | None = None, is_large: bool = False
) -> tuple[Array, Array]:
    """Draw on `axes`, in metres. Returns the lower left and upper right of what is shown.

    If the picture `is_large`, each cell has a pixel or more, and needs no smoothing.
    """
    grid = mapped.grid
    _draw_grid(axes, grid, is_large)
    _draw_landmarks(axes, mapped)
    if len(poses):
        _draw_path(axes, poses[:, :2], doubted)
        axes.plot(*poses[0, :2], "o", color="#009e73", markersize=6, label="start")
        axes.plot(*poses[-1, :2], "s", color="#0072b2", markersize=5, label="end")
        axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1), fontsize="small", frameon=False)
    rows, columns = known_lines(grid.cells)
    box = [(x, y) for x in (*columns[:1], *columns[-1:]) for y in (*rows[:1], *rows[-1:])]
    corners = transform_points(grid.origin, np.array(box or [(0, 0)]) * float(grid.resolution))
    shown = np.vstack([corners, poses[:, :2]])
    margin = 0.3 + 0.02 * np.ptp(shown, axis=0).max()
    low, high = shown.min(axis=0) - margin, shown.max(axis=0) + margin
    low[1] -= 0.04 * (high - low).max()  # room for the scale
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    axes.set(aspect="equal", facecolor=str(_UNKNOWN_GREY / 255))
    _draw_scale(axes, low, high)
    return low, high


def _draw_path(axes: Axes, places: Array, doubted: Array | None) -> None:
    """It is not drawn across a leap, as from one merged run to the next."""
    steps = np.hypot(*np.diff(places, axis=0).T)
    leaps = np.flatnonzero(steps > max(_LEAP, 10 * np.percentile(np.r_[0, steps], 90))) + 1
    if doubted is not None and doubted.any():
        axes.plot(*places[doubted].T, "o", color="#e4002b", markersize=4, label="doubtful")
    axes.plot(
        *np.insert(places, leaps, np.nan, axis=0).T, color="#0072b2", linewidth=0.9, label="path"
    )


def _draw_grid(axes: Axes, grid: Raster, is_large: bool) -> None:
    # Shrink by the greatest value of each block, so that thin walls survive.
    block = math.ceil(max(grid.cells.shape) / _MOST_PIXELS)
    padding = [(0, -side % block) for side in grid.cells.shape]
    cells = np.pad(grid.cells, padding, constant_values=UNKNOWN)
    height, width = cells.shape
    cells = cells.reshape(height // block, block, width // block, block).max(axis=(1, 3))
    grey = np.full(cells.shape, _UNKNOWN_GREY, dtype=np.uint8)
    grey[cells == FREE], grey[cells == OCCUPIED] = 255, 0
    pixels = np.dstack([grey, grey, grey, np.full_like(grey, 255)])  # a colour map would be slow
    (x, y, yaw), wide, high = grid.origin, width * grid.resolution, height * grid.resolution
    if is_large and not yaw:  # this stays in bytes, where `imshow` makes 50 MB of floats
        xs = np.linspace(x, x + wide, grey.shape[1] + 1)
        ys = np.linspace(y, y + high, grey.shape[0] + 1)
        image = PcolorImage(axes, xs, ys, pixels, extent=(x, x + wide, y, y + high))
        axes.add_image(image).set_clip_path(axes.patch)
    else:
        placed = Affine2D().rotate(yaw).translate(x, y) + axes.transData
        axes.imshow(pixels, origin="lower", extent=(0.0, wide, 0.0, high), transform=placed)


def _draw_landmarks(axes: Axes, mapped: Map) -> None:
    if mapped.segments:
        walls = [(segment.start, segment.end) for segment in mapped.segments]
        axes.add_collection(LineCollection(walls, color="#d55e00", linewidth=1.2, label="lines"))
    for segment in mapped.segments or ():
        if segment.end_covariances is not None:
            for end, covariance in zip((segment.start, segment.end), segment.end_covariances):
                _draw_ellipse(axes, end, covariance)
    for marker in mapped.markers or ():
        axes.plot(*marker.position, "D", color="#cc79a7", markersize=4)
        axes.annotate(f" {marker.id}", tuple(marker.position), fontsize=7)
        _draw_ellipse(axes, marker.position, marker.covariance)
    if mapped.graph is not None and mapped.topology is not None:
        edges = LineCollection(mapped.graph.edges, color="#cc79a7", linewidth=1.8, label="graph")
        axes.add_collection(edges)
        axes.plot(
            *mapped.graph.nodes.reshape(-1, 2).T, "o", color="#882255", markersize=5, zorder=3
        )


def _draw_ellipse(axes: Axes, centre: Array, covariance: Array) -> None:
    """The 2σ bound."""
    variances, directions = np.linalg.eigh(covariance)
    minor, major = 4 * np.sqrt(np.maximum(variances, 0))
    angle = math.degrees(math.atan2(directions[1, 1], directions[0, 1]))
    style = {"fill": False, "color": "#e69f00", "linewidth": 0.5}
    axes.add_patch(Ellipse(tuple(centre), major, minor, angle=angle, **style))


def _draw_scale(axes: Axes, low: Array, high: Array) -> None:
    span = high - low
    power = 10 ** math.floor(math.log10(span[0] / 5))
    length = max(step * power for step in (1, 2, 5) if step * power <= span[0] / 4.999)
    x, y = low + 0.02 * span.max()
    axes.plot([x, x + length], [y, y], color="black", linewidth=3, solid_capstyle="butt")
    axes.annotate(
        f"{length:g} m",
        (x + length / 2, y),
        (0, 4),
        textcoords="offset points",
        ha="center",
        size=9,
    )
