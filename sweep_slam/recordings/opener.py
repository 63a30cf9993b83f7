"""Tells a recording's format from its content, and opens it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sweep_core.errors import InputError
from sweep_slam.recordings.bags import BagRecording, bag_files
from sweep_slam.recordings.carmen import CarmenRecording
from sweep_slam.recordings.recording import Recording
from sweep_slam.text_files import unreadable


@contextmanager
def open_recording(source: Path | str | Recording) -> Iterator[Recording]:
    """Open a bag, a CARMEN log or a radar data set. Raises `InputError` if it is none."""
    if isinstance(source, Recording):
        yield source
        return
    path = Path(source).expanduser()
    with ExitStack() as cleanup:
        try:
            recording = _open(path, cleanup)
        except OSError as error:
            raise unreadable(path, error) from error
        yield recording


def _open(path: Path, cleanup: ExitStack) -> Recording:
    if not path.exists():
        raise InputError(f"There is no recording at {path}. Check the path.")
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{path} is empty. Record it again, or copy it again.")
    if files := bag_files(path):
        return BagRecording(path, files, cleanup)
    if path.is_file():
        return CarmenRecording(path)
    from sweep_slam.recordings.radar_folders import open_radar_folder

    if recording := open_radar_folder(path):
        return recording
    raise InputError(
        f"The folder {path} holds no bag and no radar data set. Name the recording itself."
    )
