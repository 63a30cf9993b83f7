import zlib
from contextlib import suppress

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

from sweep_core.errors import InputError
from sweep_core.maps import FREE, OCCUPIED, UNKNOWN, Raster
from sweep_slam import Mapper, load_settings
from sweep_slam.outputs.map_server import read_map, write_map
from test.support.command_line import refusal
from test.support.text_forms import TEXT_FORMS

CELLS = np.array([[FREE, FREE, OCCUPIED], [UNKNOWN, FREE, FREE]], dtype=np.int8)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@pytest.fixture
def saved(tmp_path):
    write_map(tmp_path / "map.yaml", Raster(CELLS, 0.05, np.array([-1.0, 2.0, 0.0])))
    return tmp_path / "map.yaml"


def edited(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path


def test_unknown_stays_unknown_by_nav2s_own_rule(saved):
    described = yaml.safe_load(saved.read_text())
    occupancy = 1 - np.asarray(Image.open(saved.parent / described["image"]))[::-1] / 255
    cells = np.full(occupancy.shape, UNKNOWN)
    cells[occupancy <= described["free_thresh"]] = FREE
    cells[occupancy >= described["occupied_thresh"]] = OCCUPIED
    assert cells.tolist() == CELLS.tolist()
    assert (described["mode"], described["negate"]) == ("trinary", 0)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_description_reads_the_same_however_it_was_saved(saved, form):
    saved.write_bytes(TEXT_FORMS[form](saved.read_text()))
    grid = read_map(saved)
    assert grid.cells.tolist() == CELLS.tolist()
    assert (grid.resolution, *grid.origin) == (0.05, -1, 2, 0)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.196", "0.25"),
        ("map.pgm", "/home/someone/maps/map.pgm"),
        ("map.pgm", r"C:\maps\map.pgm"),
        ("0.000000]", "-nan]"),
        ("trinary", "Trinary"),
    ],
)
def test_the_quirks_of_other_map_savers_change_nothing(saved, old, new):
    grid = read_map(edited(saved, old, new))
    assert (grid.cells.tolist(), grid.origin[2]) == (CELLS.tolist(), 0)


def test_negated_and_transparent_images(saved):
    pixels = np.array([[[255, 255], [0, 255], [0, 0]]], dtype=np.uint8)
    Image.fromarray(pixels).save(saved.with_suffix(".png"))
    grid = read_map(edited(edited(saved, ".pgm", ".png"), "negate: 0", "negate: 1"))
    assert grid.cells.tolist() == [[OCCUPIED, FREE, UNKNOWN]]


@pytest.mark.parametrize("form", ["half alpha", "palette", "key colour", "16-bit key"])
def test_any_transparency_is_unknown_as_in_nav2(saved, form):
    grey = Image.fromarray(np.array([[0, 1, 255]], dtype=np.uint8))
    image, options = {
        "half alpha": (Image.merge("LA", [grey, grey.point(lambda v: 255 - 127 * (v == 1))]), {}),
        "palette": (grey.convert("P"), {"transparency": bytes([255, 254])}),
        "key colour": (grey, {"transparency": 1}),
        "16-bit key": (Image.fromarray(np.array([[0, 1, 65535]], np.uint16)), {}),
    }[form]
    image.save(png := saved.with_suffix(".png"), **options)
    if form == "16-bit key":  # which Pillow 9 cannot write
        chunk, content = b"tRNS\0\1", png.read_bytes()
        key = b"\0\0\0\2" + chunk + zlib.crc32(chunk).to_bytes(4, "big")
        png.write_bytes(content[:33] + key + content[33:])
    assert read_map(edited(saved, ".pgm", ".png")).cells.tolist() == [[OCCUPIED, UNKNOWN, FREE]]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.05", "0,05", "'resolution'"),
        ("0.05", "0", "'resolution'"),
        ("-1.000000", "1e300", "'origin'"),
        ("map.pgm", "gone.pgm", "'gone.pgm' .* is missing"),
        ("map.pgm", "map.yaml", "Cannot read"),
    ],
)
def test_a_mistake_is_named(saved, old, new, words):
    with pytest.raises(InputError, match=words):
        read_map(edited(saved, old, new))


@pytest.mark.parametrize("resolution", ["5", "100"])
def test_cells_too_large_for_a_laser_are_refused_but_can_be_scored(saved, tmp_path, resolution):
    edited(saved, "0.05", resolution)
    words = f"has resolution {resolution}, "
    with pytest.raises(InputError, match=words):
        Mapper(load_settings(), localize=saved)
    for command in ("simulate", "explore"):
        assert words in refusal(command, saved, "--out", tmp_path / "out")
    assert read_map(saved).resolution == int(resolution)


@pytest.mark.parametrize("side", [15_000, 90_000])
def test_a_huge_image_is_refused_from_its_header(saved, side):
    saved.with_suffix(".pgm").write_text(f"P5\n{side} {side}\n255\n")
    with pytest.raises(InputError, match="over the limit of 200,000,000 cells"):
        read_map(saved)


@seeded
@given(
    cells=arrays(
        np.int8, array_shapes(min_dims=2, max_dims=2), elements=st.sampled_from([-1, 0, 100])
    ),
    origin=arrays(float, 3, elements=st.floats(-1e6, 1e6)),
    name=st.sampled_from(["map", "lab #2", "a: b", "Küche"]),
)
def test_a_grid_survives_the_files(tmp_path_factory, cells, origin, name):
    path = tmp_path_factory.getbasetemp() / f"{name}.yaml"
    write_map(path, Raster(cells, 0.025, origin))
    grid = read_map(path)
    assert (grid.cells.tolist(), grid.resolution) == (cells.tolist(), 0.025)
    assert grid.origin == pytest.approx(origin, abs=1e-6)


@seeded
@given(place=st.integers(0, 20), garbage=st.binary(max_size=6))
def test_any_damaged_image_gives_a_grid_or_an_input_error(tmp_path_factory, place, garbage):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    write_map(path, Raster(CELLS, 0.05, np.zeros(3)))
    image = path.with_suffix(".pgm")
    image.write_bytes(image.read_bytes()[:place] + garbage)
    with suppress(InputError):
        assert set(np.unique(read_map(path).cells)) <= {FREE, OCCUPIED, UNKNOWN}


def test_every_real_map_has_walls_and_floor(data):
    paths = sorted((data / "maps").glob("*/*.yaml"))
    assert paths
    for path in paths:
        cells = read_map(path).cells
        assert 0 < np.sum(cells == OCCUPIED) < cells.size > np.sum(cells == FREE) > 0
