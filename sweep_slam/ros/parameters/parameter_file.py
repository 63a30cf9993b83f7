"""Finds a node's part of a parameter file. Launch files use it, so it imports nothing heavy."""

import re
from pathlib import Path
from typing import Any

from sweep_core.errors import InputError
from sweep_slam.backends import backends
from sweep_slam.text_files import flatten, read_yaml


def values_for_node(path: Path, node_name: str) -> dict[str, Any]:
    """What a plain or `ros__parameters` file holds for the node with that full name.

    If no section names this node, one for another of our nodes serves, so that the file still
    applies when the back end is swapped.
    """
    sections: dict[str, dict[str, Any]] = {}
    for key, value in flatten(read_yaml(path)).items():
        pattern, marker, name = key.rpartition("ros__parameters.")
        if value is not None:
            pattern = "/" + "/".join(re.findall(r"[^./]+", pattern)) if marker else "/**"
            sections.setdefault(pattern, {})[name] = value
    general = [pattern for pattern in sections if pattern.endswith("*")]
    chosen = [pattern for pattern in general if _matches(pattern, node_name)]
    chosen += _named_sections([name for name in sections if name not in general], node_name)
    if sections and not chosen:
        raise InputError(
            f"{path} has parameters for {', '.join(sections)}, but none for {node_name}. "
            f"Put them under that name or under '/**'."
        )
    return {key: value for pattern in chosen for key, value in sections[pattern].items()}


def _named_sections(patterns: list[str], node_name: str) -> list[str]:
    namespace, _, own = node_name.rpartition("/")
    siblings = [name for entry in backends().values() for name in (entry.executable, entry.name)]
    for name in (own, "sweep_slam", *siblings):
        bare = [pattern for pattern in patterns if pattern == f"/{name}"]
        if found := bare + [p for p in patterns if _matches(p, f"{namespace}/{name}")]:
            return found
    return []


def _matches(pattern: str, node_name: str) -> bool:
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = [wildcards.get(part, "/" + re.escape(part)) for part in pattern.split("/")[1:]]
    return re.fullmatch("".join(parts), node_name) is not None
