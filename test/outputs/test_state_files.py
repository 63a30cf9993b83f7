import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from sweep_core.geometry import between_each
from sweep_core.maps import FREE, OCCUPIED, Map, Raster
from sweep_slam import InputError, Result, map_recording
from sweep_slam.outputs.state_file import FORMAT_VERSION, read_state, write_state
from sweep_slam.outputs.tum import planar_poses
from test.support.replay import BACKENDS, Replay, is_radar, scenario_for

SAMPLES = Path(__file__).with_name("states")


def random_result(seed):
    rng = np.random.default_rng(seed)
    kinds = [bool, np.uint8, np.int32, np.int64, np.float32, float]
    state = {
        f"array_{k}": (100 * rng.random(rng.integers(0, 5, rng.integers(4)))) for k in range(8)
    }
    state = {name: np.asarray(array).astype(rng.choice(kinds)).T for name, array in state.items()}
    cells = rng.choice([-1, 0, 100], rng.integers(1, 30, 2)).astype(np.int8)
    grid, poses = Raster(cells, rng.uniform(0.01, 1), rng.normal(size=3)), rng.normal(size=(4, 3))
    report = {"parameters": {"seed": seed}}
    return Result("hector", np.arange(4.0), poses, None, Map(lambda: grid), state, report)


def assert_holds(saved, result):
    assert (saved.backend, saved.parameters) == (result.backend, result.report["parameters"])
    assert saved.arrays.keys() == result.state.keys()
    for name, array in result.state.items():
        assert saved.arrays[name].dtype == array.dtype
        assert np.array_equal(saved.arrays[name], array)
    assert np.array_equal(saved.grid.cells, result.map.grid.cells)
    assert np.array_equal(saved.grid.origin, result.map.grid.origin)
    assert saved.grid.resolution == result.map.grid.resolution
    assert np.array_equal(saved.last_pose, result.poses[-1])


@pytest.fixture
def path(tmp_path):
    write_state(tmp_path / "state.npz", random_result(0))
    return tmp_path / "state.npz"


def rewrite(path, **changes):
    with np.load(path) as file:
        arrays = {**file, **changes}
    np.savez(path, **{name: array for name, array in arrays.items() if array is not None})


@pytest.mark.parametrize("seed", range(20))
def test_any_state_comes_back_whole_and_gives_the_same_bytes(seed, path):
    write_state(path, random_result(seed))
    assert_holds(read_state(path), random_result(seed))
    first = path.read_bytes()
    write_state(path, random_result(seed))
    assert path.read_bytes() == first


def test_random_damage_is_refused_or_harmless(path):
    whole, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for _ in range(400):
        content, at = bytearray(whole), rng.integers(len(whole))
        if rng.random() < 0.2:
            del content[at:]
        else:
            content[at] ^= rng.integers(1, 256)
        path.write_bytes(content)
        try:
            assert_holds(read_state(path), random_result(0))
        except InputError:
            refused += 1
    assert refused > 200


def test_a_damaged_header_inside_a_sound_zip_is_refused_in_words(path):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    whole, rng = members["grid_cells.npy"], np.random.default_rng(0)
    end = whole.index(b"}")
    cut = [whole[:8] + bytes([length, 0]) + whole[10:] for length in range(end - 9)]
    spoilt = [whole[:at] + bytes([rng.choice(list(b"\0(\xff"))]) + whole[at:] for at in range(end)]
    for content in (*cut, *spoilt, *(whole[:length] for length in range(0, end, 7))):
        with zipfile.ZipFile(path, "w") as archive:
            for name, member in (members | {"grid_cells.npy": content}).items():
                archive.writestr(name, member)
        with pytest.raises(InputError, match=r"damaged.*grid_cells.npy cannot be read"):
            read_state(path)


@pytest.mark.parametrize(
    "change",
    [
        {"backend.array_0": None},
        {"backend.array_1": np.full(3, np.nan)},
        {"grid_cells": np.zeros(4)},
        {"last_pose": None},
        {"format_version": np.array("one")},
        {"format_version": np.array(0)},
        {"format_version": None},
        {"parameters": np.array("{")},
        {"backend": np.array([{}], dtype=object)},
    ],
)
def test_altered_arrays_are_refused(path, change):
    rewrite(path, **change)
    with pytest.raises(InputError, match="damaged"):
        read_state(path)


def test_a_newer_format_is_refused_whatever_it_holds(path):
    rewrite(path, format_version=np.array(FORMAT_VERSION + 1), grid_cells=None)
    with pytest.raises(InputError, match="newer"):
        read_state(path)


_WRITER = """
import sys, time, types, pathlib, numpy as np
from sweep_slam.outputs.state_file import read_state, write_state
path, write = pathlib.Path(sys.argv[1]), np.lib.format.write_array
def write_then_hang(file, array, **options):
    write(file, array, **options)
    if array.size > 1e5:
        print("writing", flush=True)
        time.sleep(100)
np.lib.format.write_array = write_then_hang
state = {"large": np.random.default_rng(0).random(200_000)}
write_state(path, types.SimpleNamespace(
    backend="hector", poses=[], state=state, map=read_state(path), report={"parameters": {}}
))
"""


def test_a_process_killed_while_saving_leaves_the_earlier_state(path):
    with subprocess.Popen([sys.executable, "-c", _WRITER, path], stdout=subprocess.PIPE) as writer:
        said = writer.stdout.readline()
        writer.kill()
    assert said == b"writing\n"
    assert_holds(read_state(path), random_result(0))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_states_of_every_released_format_can_be_resumed(backend, version):
    """The samples hold the start of the scenario; scripts/make_state_samples.py wrote them."""
    path = SAMPLES / f"format-{version}" / f"{backend}.npz"
    simulation, messages = scenario_for(backend)
    later = Replay(messages[: len(messages) // 8])
    result = map_recording(later, backend, robot=simulation.profile, resume=path)
    old, new = read_state(path).grid, result.map.grid
    assert np.mean(new.values_at(old.centres(old.cells == FREE)) == FREE) > 0.9
    assert np.mean(new.values_at(old.centres(old.cells == OCCUPIED)) == OCCUPIED) > 0.7
    truth = planar_poses(simulation.truth(result.stamps))
    off = np.hypot(*(between_each(truth[:1], truth) - result.poses)[:, :2].T)
    assert off.max() < (0.5 if is_radar(backend) else 0.12)
