"""Finds the files that make up a bag. `metadata.yaml` helps, and is never needed."""

import re
from collections.abc import Callable
from pathlib import Path, PureWindowsPath

from sweep_core.errors import InputError
from sweep_slam.recordings.archives import content_start
from sweep_slam.recordings.storage.bag_file import storage_format
from sweep_slam.text_files import read_yaml

METADATA = "metadata.yaml"

_PACKING = r"(\.(zstd|zst|gz|bz2|xz))?$"
_BAG_SUFFIX = re.compile(r"\.(bag(\.active)?|db3|mcap)" + _PACKING, re.IGNORECASE)
# rosbag2 numbers its files at the end or, lately, at the start; both recorders may add the time.
_PART_NUMBER = re.compile(r"_(\d{1,6})$|^(\d{1,6})_")
_TIME = re.compile(r"\d{4}([-_]\d\d){5}")
_MOST_FILES_OPENED = 50


def is_named_as_bag(path: Path) -> bool:
    """Whether the name ends as those of bag files do."""
    return bool(_BAG_SUFFIX.search(path.name))


def bag_files_in(folder: Path) -> list[Path]:
    """The bag files directly in a folder: those named so, or else those that begin so."""
    files = [f for f in sorted(folder.iterdir()) if not f.name.startswith(".") and f.is_file()]
    named = [file for file in files if is_named_as_bag(file)]
    if not named and len(files) <= _MOST_FILES_OPENED:
        unnamed = [file for file in files if file.suffix != ".db"]  # other programs use SQLite too
        return [file for file in unnamed if storage_format(content_start(file))]
    # A compressed bag that was played leaves a plain copy of each file.
    plain = set(named)
    return [file for file in named if file.with_suffix("") not in plain]


def ordered_parts(folder: Path, files: list[Path], warn: Callable[[str], None]) -> list[Path]:
    """The files in the order they were recorded. Refuses files of several bags."""
    listed = [_stem(name) for name in _listed_names(folder)]
    families = {_family(file) for file in files if _stem(file.name) in listed}
    own = [file for file in files if _family(file) in families] or files
    numbers = sorted(_number(file) for file in own)
    is_one_series = len({_family(file) for file in own}) == 1 and len(set(numbers)) == len(own)
    stems = [_stem(file.name) for file in own]
    if not is_one_series and not (set(stems) <= set(listed) and len(set(stems)) == len(own)):
        raise several_recordings(folder, files)
    if others := [file.name for file in files if file not in own]:
        warn(f"Files that {METADATA} does not list are left out: {', '.join(others)}.")
    if families and (missing := [name for name in listed if name not in stems]):
        warn(f"Parts of the bag are missing: {', '.join(missing)}. The rest is used.")
    elif is_one_series and numbers[-1] - numbers[0] >= len(numbers):
        warn("Parts of the bag are missing: its files' numbers have a gap. The rest is used.")
    if is_one_series:
        return sorted(own, key=_number)
    return sorted(own, key=lambda file: listed.index(_stem(file.name)))


def other_parts(file: Path) -> list[str]:
    """The names of the further files that `metadata.yaml` lists along with this one."""
    names = _listed_names(file.parent)
    others = [name for name in names if _stem(name) != _stem(file.name)]
    return others if len(others) < len(names) else []


def several_recordings(folder: Path, found: list[Path]) -> InputError:
    """The error for a folder whose recordings do not belong together."""
    names = [f"\n  {path.relative_to(folder)}" for path in found]
    more = f"\n  and {len(names) - 20} more" if len(names) > 20 else ""
    return InputError(
        f"{folder} holds several recordings, not the parts of one. "
        f"Name one of them:{''.join(names[:20])}{more}"
    )


def _listed_names(folder: Path) -> list[str]:
    try:
        names = read_yaml(folder / METADATA)["rosbag2_bagfile_information"]["relative_file_paths"]
        return [PureWindowsPath(name).name for name in names]
    except (InputError, KeyError, TypeError):
        return []


def _stem(name: str) -> str:
    return _BAG_SUFFIX.sub("", name)


def _number(file: Path) -> int:
    found = _PART_NUMBER.search(_TIME.sub("T", _stem(file.name)))
    return int(found[1] or found[2]) if found else -1


def _family(file: Path) -> str:
    """What the names of a split bag's files have in common."""
    return _PART_NUMBER.sub("#", _TIME.sub("T", _stem(file.name)), count=1)
