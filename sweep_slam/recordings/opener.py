"""Tells a recording's format from its content, and opens it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sweep_core.errors import InputError
from sweep_slam.recordings import bag_parts
from sweep_slam.recordings.archives import Unpacker, content_start, is_archive, is_compressed
from sweep_slam.recordings.bags import BagRecording
from sweep_slam.recordings.carmen import CarmenRecording
from sweep_slam.recordings.recording import Recording
from sweep_slam.recordings.storage.bag_file import storage_format
from sweep_slam.text_files import unreadable

_DEEPEST = 4  # folders and archives within each other
_RECORDING_SUFFIXES = {".clf", ".log", ".zip", ".tar", ".tgz"}


@contextmanager
def open_recording(source: Path | str | Recording) -> Iterator[Recording]:
    """Open a bag, a CARMEN log or a radar data set. Raises `InputError` if it is none."""
    if isinstance(source, Recording):
        yield source
        return
    path = Path(source).expanduser()
    with ExitStack() as cleanup:
        unpacker = Unpacker(cleanup)
        try:
            if not path.exists():
                raise InputError(f"There is no recording at {path}. Check the path.")
            recording = _open(path, unpacker, cleanup, _DEEPEST)
        except OSError as error:
            raise unreadable(Path(error.filename or path), error) from error
        recording.warnings[:0] = unpacker.warnings
        yield recording


def _open(path: Path, unpacker: Unpacker, cleanup: ExitStack, depth: int) -> Recording:
    if path.is_dir() or path.name == bag_parts.METADATA:
        return _open_folder(path if path.is_dir() else path.parent, unpacker, cleanup, depth)
    if not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save the recording to a file first.")
    if not path.stat().st_size:
        raise InputError(f"{path} is empty. Record it again, or copy it again.")
    start = content_start(path)
    if is_archive(start) and not storage_format(start) and depth:
        return _open_archive(path, unpacker, cleanup, depth)
    if storage_format(start) or bag_parts.is_named_as_bag(path):
        return BagRecording(path, unpacker, cleanup)
    if is_compressed(path) and path.suffix in (".xz", ".zst", ".zstd"):
        return CarmenRecording(path, unpacker.decompress(path))
    return CarmenRecording(path)


def _open_archive(path: Path, unpacker: Unpacker, cleanup: ExitStack, depth: int) -> Recording:
    folder = inner = unpacker.extract(path)
    while inner.is_dir() and len(entries := list(inner.iterdir())) == 1:
        inner = entries[0]
    try:
        recording = _open(inner, unpacker, cleanup, depth - 1)
    except InputError as error:
        text = str(error).replace(str(folder), str(path))
        raise InputError(text.replace("Name one", "Unpack it, and name one")) from error
    recording.path = path
    return recording


def _open_folder(folder: Path, unpacker: Unpacker, cleanup: ExitStack, depth: int) -> Recording:
    if bag_parts.bag_files_in(folder):
        return BagRecording(folder, unpacker, cleanup)
    from sweep_slam.recordings.radar_folders import open_radar_folder

    if recording := open_radar_folder(folder):
        return recording
    if (folder / bag_parts.METADATA).is_file():
        raise InputError(
            f"{folder} has a bag's {bag_parts.METADATA} but no .db3 or .mcap file. Copy it again."
        )
    found = _recordings_below(folder, depth)
    if len(found) > 1:
        raise bag_parts.several_recordings(folder, found)
    if not found:
        raise InputError(
            f"{folder} holds no bag, log or radar data set. Name the recording itself."
        )
    return _open(found[0], unpacker, cleanup, depth - 1)


def _recordings_below(folder: Path, depth: int) -> list[Path]:
    found = []
    for entry in sorted(folder.iterdir()) if depth > 0 else ():
        if entry.name.startswith("."):
            continue
        if not entry.is_dir():
            found += [entry] if _RECORDING_SUFFIXES.intersection(entry.suffixes) else []
        elif any(map(bag_parts.is_named_as_bag, entry.iterdir())):
            found.append(entry)
        else:
            found += _recordings_below(entry, depth // 2)
    return found
