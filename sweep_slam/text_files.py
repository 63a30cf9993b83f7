"""Reads text as people and their editors save it. Every text format comes through here."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import yaml

from sweep_core.errors import InputError
from sweep_slam.read_ahead import ReadAhead

MAX_LINE_LENGTH = 4_000_000
MAX_YAML_LENGTH = 1_000_000

_MOST_YAML_VALUES = 200_000
_READ_ERRORS = (OSError, EOFError, zlib.error)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL)!)[,;\t]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(raw: IO[bytes], ahead: bool = False) -> IO[str]:
    """The text of a seekable file: gzip, bzip2 or plain; UTF-8, -16 or -32; any line ends.

    With `ahead`, it is decompressed on another thread, which closing the text ends.
    """
    start = _peek(raw)
    stream: Any = raw
    if start.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=raw)
    elif start.startswith(b"BZh"):
        stream = bz2.BZ2File(raw)
    # Bytes that are not UTF-8 survive as escapes: harmless in a comment, and right in a path.
    encoding = _encoding_of(_peek(stream))
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    if ahead and stream is not raw:
        stream = io.BufferedReader(ReadAhead(stream))
    return io.TextIOWrapper(stream, encoding=encoding, errors=errors)


def _peek(stream: IO[bytes]) -> bytes:
    start = stream.read(4)
    stream.seek(0)
    return start


def _encoding_of(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8-sig"


def content_lines(text: IO[str], path: Path) -> Iterator[tuple[int, str]]:
    """Each line that is not blank or a `#` comment, stripped, with its number from 1."""
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_LENGTH), ""), start=1):
        if len(line) == MAX_LINE_LENGTH:
            raise InputError(f"{path}, line {number}: over {MAX_LINE_LENGTH:,} characters long.")
        content = line.partition("#")[0].strip().strip("\ufeff\x1a").strip()
        if not content and _SPREADSHEET_ERROR.match(line):
            content = line.strip()  # a spoilt row, which only looks like a comment
        if content:
            yield number, content


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """The `content_lines` of a file."""
    try:
        with path.open("rb") as raw:
            yield from content_lines(decoded(raw), path)
    except _READ_ERRORS as error:
        raise unreadable(path, error) from error


def unreadable(path: Path, error: Exception) -> InputError:
    """The error to raise when the system refuses a file."""
    reason = getattr(error, "strerror", None) or error
    return InputError(f"Cannot read {path}: {reason}. Check the path and the file.")


class _Loader(yaml.SafeLoader):
    """Refuses a key given twice, and reads no number in base 8 or 60, as PyYAML silently would."""

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        if ":" in node.value:
            return node.value
        if re.fullmatch(r"[-+]?0[0-9_]+", node.value):
            return int(node.value.replace("_", ""))
        return yaml.SafeLoader.yaml_constructors[node.tag](self, node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                problem = f"'{key.value}' is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_document(self, node: yaml.Node) -> Any:
        # Aliases of aliases let a few lines stand for billions of values.
        pending: list[Any] = [node]
        for item in pending:
            inner = item if isinstance(item, tuple) else item.value
            pending += () if isinstance(inner, str) else inner
            if len(pending) > _MOST_YAML_VALUES:
                problem = f"it stands for over {_MOST_YAML_VALUES:,} values"
                raise yaml.MarkedYAMLError(problem=problem)
        return super().construct_document(node)


for _kind in ("int", "float"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", _Loader.construct_number)


def read_yaml(path: Path) -> dict[Any, Any]:
    """A YAML file of keys and values, in which tabs may stand for spaces."""
    try:
        with path.open("rb") as raw:
            text = decoded(raw).read(MAX_YAML_LENGTH + 1)
    except _READ_ERRORS as error:
        raise unreadable(path, error) from error
    if len(text) > MAX_YAML_LENGTH:
        raise InputError(f"{path} is over {MAX_YAML_LENGTH:,} characters: is it the right file?")
    indents = "".join(re.findall(r"^([ \t]+)[^\s#]", text, flags=re.MULTILINE))
    if " " in indents and "\t" in indents:
        raise InputError(f"{path} is indented with both tabs and spaces. Use spaces alone.")
    text = re.sub(r"(^|\s)#.*", "", text) if re.search("[\udc80-\udcff]", text) else text
    try:
        content = yaml.load(text.expandtabs(4).replace("\xa0", " ").rstrip("\x1a"), _Loader)
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply: is it the right file?") from error
    except (yaml.YAMLError, ValueError, LookupError, AttributeError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", None) or "a value does not suit its type"
        if isinstance(error, yaml.reader.ReaderError):
            problem = "it is not plain text; save it as UTF-8"
        raise InputError(f"{place} is not valid YAML: {problem}.") from error
    if content is not None and not isinstance(content, dict):
        raise InputError(f"{path} must hold lines of the form 'key: value'.")
    return content or {}


def flatten(nested: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one, with dotted keys."""
    if prefix.count(".") > 8:
        raise InputError(f"Parameters are nested too deeply at '{prefix[:-1]}'.")
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        name = f"{prefix}{key}"
        inner = flatten(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
        if twice := [dotted for dotted in inner if dotted in flat]:
            raise InputError(f"'{twice[0]}' is given twice, nested and dotted. Keep one.")
        flat.update(inner)
    return flat
