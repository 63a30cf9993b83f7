"""Occupancy grids as Nav2's map_server keeps them: a YAML file and an image."""

import os
import warnings
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal

import numpy as np
import yaml
from PIL import Image
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from sweep_core.arrays import Array
from sweep_core.errors import InputError
from sweep_core.mapping.occupancy import MAX_CELLS
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Raster
from sweep_slam.outputs.atomic import atomic_file, write_text
from sweep_slam.outputs.transaction import reading
from sweep_slam.text_files import read_yaml, unreadable

_UNKNOWN_PIXEL = 205
_COARSEST_FOR_LASER = 1.0  # metres; no door shows in larger cells
Image.MAX_IMAGE_PIXELS = MAX_CELLS

_Coordinate = Annotated[float, Field(ge=-1e8, le=1e8)]


class _Description(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    image: str
    resolution: float = Field(ge=0.001, le=100)
    origin: tuple[_Coordinate, _Coordinate, _Coordinate]
    negate: bool = False
    occupied_thresh: float = Field(0.65, ge=0, le=1)
    free_thresh: float = Field(0.196, ge=0, le=1)
    mode: Literal["trinary", "scale", "raw"] = "trinary"

    @field_validator("origin", mode="before")
    @classmethod
    def _yaw_that_was_never_set(cls, origin: Any) -> Any:
        """ROS 1's map_saver writes `nan` when the grid's orientation is all zeros."""
        if isinstance(origin, list) and len(origin) == 3 and "nan" in str(origin[2]):
            return [*origin[:2], 0.0]
        return origin

    @field_validator("mode", mode="before")
    @classmethod
    def _in_any_case(cls, mode: Any) -> Any:
        return mode.lower() if isinstance(mode, str) else mode


def write_map(path: Path, grid: Raster) -> None:
    """Write the YAML file `path`, and the PGM image beside it."""
    pixels = bytearray([_UNKNOWN_PIXEL] * 256)
    pixels[FREE], pixels[OCCUPIED] = 254, 0
    image = path.with_suffix(".pgm")
    with atomic_file(image) as file:
        height, width = grid.cells.shape
        file.write(f"P5\n{width} {height}\n255\n".encode())
        file.writelines(row.astype(np.int8).tobytes().translate(pixels) for row in grid.cells[::-1])
    x, y, yaw = grid.origin
    write_text(
        path,
        f"{yaml.safe_dump({'image': image.name})}mode: trinary\nresolution: {grid.resolution:.9g}\n"
        f"origin: [{x:.6f}, {y:.6f}, {yaw:.6f}]\nnegate: 0\noccupied_thresh: 0.65\n"
        "free_thresh: 0.196\n",  # any higher, and unknown space reloads as free
    )


def read_map(path: Path) -> Raster:
    """The grid that the YAML file `path` describes."""
    with reading(path):
        description = _read_description(path)
        grey, opaque = _read_pixels(_image_path(path, description.image))
    levels = np.arange(256)
    if description.mode == "raw":
        occupancy = np.where(levels <= 100, levels / 100, np.nan)
    else:
        occupancy = (levels if description.negate else 255 - levels) / 255
    by_level = np.full(256, UNKNOWN, dtype=np.int8)
    by_level[occupancy <= description.free_thresh] = FREE
    by_level[occupancy >= description.occupied_thresh] = OCCUPIED
    if description.mode == "trinary" and not description.negate and _level_count(grey) <= 3:
        # map_saver wrote this grey for unknown, even where its own threshold says otherwise.
        by_level[_UNKNOWN_PIXEL] = UNKNOWN
    cells = np.where(opaque, by_level[grey], np.int8(UNKNOWN))[::-1].copy()
    return Raster(cells, description.resolution, np.array(description.origin))


def read_laser_map(path: Path) -> Raster:
    """As `read_map`, for localizing or simulating a laser, whose cost grows with the area."""
    grid = read_map(path)
    if grid.resolution > _COARSEST_FOR_LASER:
        height, width = (side * grid.resolution for side in grid.cells.shape)
        raise InputError(
            f"{path} has resolution {grid.resolution:g}, which makes it {width:,.0f} m by "
            f"{height:,.0f} m. A laser needs cells of at most {_COARSEST_FOR_LASER:g} m. "
            f"Give the resolution in metres per cell, such as 0.05."
        )
    return grid


def _read_description(path: Path) -> _Description:
    try:
        return _Description.model_validate(read_yaml(path))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{path} is not a map_server map. '{first['loc'][0]}': {first['msg']}."
        ) from error


def _level_count(grey: Array) -> int:
    return sum(count > 0 for count in Image.fromarray(grey).histogram())


def _image_path(description: Path, named: str) -> Path:
    """Maps get copied, so an image missing where it is named is sought beside the YAML file."""
    for path in (description.parent / named, description.parent / PureWindowsPath(named).name):
        if os.path.isfile(path):  # which, unlike pathlib, takes any text
            return path
    raise InputError(f"The image '{named}' that {description} names is missing. Put it beside it.")


def _read_pixels(path: Path) -> tuple[Array, Array | bool]:
    """Grey levels, and which are opaque: Nav2 takes the least transparency as unknown."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            image = Image.open(path)  # reads the header alone
        with image:
            if image.mode.startswith("I"):
                levels = np.asarray(image)
                return (levels >> 8).astype(np.uint8), levels != image.info.get("transparency", -1)
            if "A" not in image.getbands() and "transparency" not in image.info:
                return np.asarray(image.convert("L")), True
            coloured = image.convert("RGBA")  # which turns a palette's or a key colour's to alpha
            return np.asarray(coloured.convert("L")), np.asarray(coloured.getchannel("A")) == 255
    except (Image.DecompressionBombWarning, Image.DecompressionBombError) as error:
        raise InputError(
            f"{path} is over the limit of {MAX_CELLS:,} cells. Crop it, or scale it down."
        ) from error
    except (OSError, ValueError, SyntaxError) as error:  # Pillow's word for a broken PNG
        raise unreadable(path, error) from error
