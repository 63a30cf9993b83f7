"""Unpacks archives and compressed files into a scratch folder, within limits."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path, PurePosixPath
from typing import IO, Any

from sweep_core.errors import InputError
from sweep_slam.recordings.storage import compression

MAX_UNPACKED_BYTES = 100 * 10**9
MAX_MEMBERS = 200_000
MAX_EXPANSION = 500
"""How many times its own size an archive may unpack to, once that is over a gigabyte."""

_ALWAYS_ALLOWED = 10**9
_DISK_RESERVE = 200 * 10**6
_PIECE = 1 << 16  # at most this much is lost before the place where a stream breaks
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_TAR_MAGIC = slice(257, 262)
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    compression.ZSTD_MAGIC: compression.open_zstd,
    b"\x1f\x8b": gzip.GzipFile,
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ\0": lzma.LZMAFile,
}
_ERRORS = (*compression.ERRORS, zipfile.BadZipFile, tarfile.TarError, ValueError)


def is_compressed(path: Path) -> bool:
    """Whether the file is one zstd, gzip, bzip2 or xz stream."""
    return _opener(path) is not None


def content_start(path: Path) -> bytes:
    """The first bytes of a file, decompressed if need be. Empty if there are none to be had."""
    with _content(path) as content:
        try:
            return content.read(512)
        except compression.ERRORS:
            return b""


def is_archive(start: bytes) -> bool:
    """Whether a zip or tar archive begins with these bytes."""
    return start.startswith(_ZIP_MAGIC) or start[_TAR_MAGIC] == b"ustar"


def _opener(path: Path) -> Callable[[Path], Any] | None:
    with path.open("rb") as file:
        start = file.read(8)
    return next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)


def _content(path: Path) -> IO[bytes]:
    opener = _opener(path)
    return opener(path) if opener else path.open("rb")


class Unpacker:
    """Holds what was unpacked from one recording, until `cleanup` closes."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.warnings: list[str] = []
        self._cleanup = cleanup
        self._total = 0
        self._room = 0
        self._source = Path()

    def decompress(self, path: Path) -> Path:
        """A plain copy of a compressed file, as far as it can be read."""
        target = self._begin(path) / path.stem
        with _content(path) as content:
            self._copy(content, target)
        return target

    def extract(self, path: Path) -> Path:
        """A folder with the plain files of an archive. Links are left out."""
        folder = self._begin(path)
        try:
            if content_start(path).startswith(_ZIP_MAGIC):
                self._extract_zip(path, folder)
            else:
                self._extract_tar(path, folder)
        except _ERRORS as error:
            if not any(folder.iterdir()):
                raise InputError(
                    f"The archive {path} is cut short, damaged or encrypted ({error}). "
                    f"Copy it again, or unpack it yourself."
                ) from error
            self._note(error)
        return folder

    def _extract_zip(self, path: Path, folder: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            self._check(sum(member.file_size for member in members), len(members))
            for member, target in [(m, self._place(folder, m.filename)) for m in members]:
                if target and (member.external_attr >> 28) != 0o12:  # that is a link
                    with archive.open(member) as content:
                        self._copy(content, target)

    def _extract_tar(self, path: Path, folder: Path) -> None:
        with _content(path) as content, tarfile.open(fileobj=content, mode="r|") as archive:
            for count, member in enumerate(archive, start=1):
                self._check(member.size, count)
                target = self._place(folder, member.name) if member.isfile() else None
                if target and (inner := archive.extractfile(member)):
                    self._copy(inner, target)

    def _place(self, folder: Path, name: str) -> Path | None:
        """Where a member goes; None for the litter that desktops add."""
        parts = PurePosixPath(name.replace("\\", "/").lstrip("/")).parts
        if ".." in parts or any(part.endswith(":") for part in parts[:1]):
            raise InputError(
                f"{self._source} would unpack '{name}' outside its folder. Pack it again."
            )
        if not parts or "__MACOSX" in parts or parts[-1].startswith("."):
            return None
        return folder.joinpath(*parts)

    def _begin(self, source: Path) -> Path:
        scratch = tempfile.TemporaryDirectory(prefix="sweep-slam-")
        folder = Path(self._cleanup.enter_context(scratch))
        plausible = max(MAX_EXPANSION * source.stat().st_size, _ALWAYS_ALLOWED)
        free = shutil.disk_usage(folder).free - _DISK_RESERVE
        self._source = source
        self._room = max(min(MAX_UNPACKED_BYTES - self._total, plausible, free), 0)
        return folder

    def _copy(self, content: IO[bytes], target: Path) -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as file:
            while piece := self._read(content):
                self._check(len(piece), 1)
                self._room -= len(piece)
                self._total += len(piece)
                file.write(piece)

    def _read(self, content: IO[bytes]) -> bytes:
        try:
            return content.read(_PIECE)
        except _ERRORS as error:
            self._note(error)
            return b""

    def _note(self, error: Exception) -> None:
        damage = f"{self._source.name} is cut short or damaged"
        if not any(text.startswith(damage) for text in self.warnings):
            self.warnings.append(f"{damage} ({error}). What came before is used.")

    def _check(self, size: int, members: int) -> None:
        if members > MAX_MEMBERS:
            raise InputError(
                f"{self._source} holds over the limit of {MAX_MEMBERS:,} files. Unpack it yourself."
            )
        if size > self._room:
            raise InputError(
                f"{self._source} unpacks to more than the limit: {MAX_UNPACKED_BYTES // 10**9} GB, "
                f"{MAX_EXPANSION} times its own size, or the room in {tempfile.gettempdir()}. "
                f"Unpack it yourself, or set TMPDIR to a larger disk."
            )
