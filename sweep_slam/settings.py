"""Every parameter of a run, gathered from defaults, a profile, a preset, a file and overrides."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError
from pydantic.fields import FieldInfo

from sweep_core.errors import InputError
from sweep_core.parameters import Parameters
from sweep_slam.backends import DEFAULT_BACKEND, BackendEntry, backends, find_backend
from sweep_slam.pipeline.parameters import SharedParameters
from sweep_slam.profiles import preset_path, profile_path
from sweep_slam.text_files import flatten, read_yaml

# What only a running node uses. `ros2 param dump` writes these among the rest.
_NODE_KEYS = ("node", "backend", "use_sim_time", "qos_overrides", "start_type_description_service")


@dataclass(frozen=True)
class Settings:
    """A back end with checked values for all its parameters. Made by `load_settings`."""

    backend: BackendEntry
    shared: SharedParameters
    own: Parameters
    """The back end's block."""
    presumed: frozenset[str] = frozenset()
    """The keys of a radar's geometry that only a profile gave. The data may overrule those."""

    def values(self) -> dict[str, Any]:
        """Every effective value, by dotted key."""
        nested = self.shared.model_dump(mode="json")
        return flatten({**nested, self.backend.name: self.own.model_dump(mode="json")})

    def is_set(self, key: str) -> bool:
        """Whether a profile, a file or an override gave this parameter, if only its default."""
        section, *inner, name = key.split(".")
        block = self.own if section == self.backend.name else getattr(self.shared, section)
        return name in reduce(getattr, inner, block).model_fields_set

    def with_values(self, values: Mapping[str, Any]) -> "Settings":
        """These settings, with other values under some dotted keys."""
        given = self.shared.model_dump(exclude_unset=True)
        given[self.backend.name] = self.own.model_dump(exclude_unset=True)
        nested = _nest({**flatten(given), **values})
        own = _checked(type(self.own), nested.pop(self.backend.name, {}), f"{self.backend.name}.")
        return Settings(self.backend, _checked(SharedParameters, nested, ""), own, self.presumed)


def load_settings(
    backend: str = DEFAULT_BACKEND,
    *,
    robot: str | None = None,
    preset: str | None = None,
    config: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    implied: Mapping[str, Any] | None = None,
) -> Settings:
    """Settle the parameters. Each of these outranks those before it:

    the defaults, what a recording's format has `implied`, the profile of `robot`, the `preset`, the
    file `config`, and `overrides`.
    """
    entry = find_backend(backend)
    values: dict[str, Any] = dict(implied or {})
    if robot:
        values.update(read_parameter_file(profile_path(robot), entry))
    given = read_parameter_file(preset_path(preset, backend), entry) if preset else {}
    given.update(read_parameter_file(Path(config).expanduser(), entry) if config else {})
    given.update(flatten(overrides or {}))
    presumed = frozenset(key for key in values.keys() - given if key.startswith("radar."))
    values.update(given)

    # One file may serve several back ends; a typo is an error whichever of them runs.
    mentioned = {key.partition(".")[0] for key in values} | {backend}
    blocks = {name: backends()[name].parameter_class() for name in mentioned & set(backends())}
    fields = dict(declared(SharedParameters))
    for name, block in blocks.items():
        fields.update(declared(block, f"{name}."))
    nested = _nest_declared(values, fields)
    own = {
        name: _checked(block, nested.pop(name, {}), f"{name}.") for name, block in blocks.items()
    }
    return Settings(entry, _checked(SharedParameters, nested, ""), own[backend], presumed)


def load_block(block: type[Parameters], values: Mapping[str, Any], prefix: str) -> Any:
    """One checked block, from `values` whose dotted keys all begin with `prefix` (`node.`)."""
    nested = _nest_declared(values, dict(declared(block, prefix)))
    for section in prefix.split(".")[:-1]:
        nested = nested.get(section, {})
    return _checked(block, nested, prefix)


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """Turn `KEY=VALUE` words into overrides."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.replace(":=", "=", 1).partition("=")
        if not equals:
            raise InputError(f"'{assignment}' has no value. Write it as KEY=VALUE.")
        overrides[key.strip()] = value.strip()
    return overrides


def declared(block: type[Parameters], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """The dotted key and declaration of each parameter in `block`."""
    for name, field in block.model_fields.items():
        if isinstance(field.default, Parameters):
            yield from declared(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


def read_parameter_file(path: Path, backend: BackendEntry) -> dict[str, Any]:
    """The values in a plain YAML file, or in this back end's node of a ROS parameter file."""
    flat = flatten(read_yaml(path))
    by_node: dict[str, dict[str, Any]] = {}
    for key, value in flat.items():
        if value is None and re.fullmatch(r"/[^.]*|.*ros__parameters", key):
            key = key.removesuffix("ros__parameters") + "ros__parameters."  # an emptied node
        node, marker, name = key.rpartition("ros__parameters.")
        by_node.setdefault(node.rstrip(".") if marker else "", {})[name] = value
    own_names = {backend.executable, backend.name, "sweep_slam"}
    general = [node for node in by_node if not node or node.endswith("*")]
    named = [node for node in by_node if node.replace(".", "/").split("/")[-1] in own_names]
    chosen = general + named or list(by_node)
    if len(named) > 1 or (len(chosen) > 1 and not general + named):
        raise InputError(
            f"{path} has parameters for several nodes ({', '.join(named or chosen)}). "
            f"Keep one, or put the shared ones under '/**'."
        )
    values = {key: value for node in chosen for key, value in by_node[node].items()}
    if (meant := values.get("backend", backend.name)) != backend.name:
        raise InputError(f"{path} is for the back end '{meant}'. Choose it, or remove that line.")
    return {key: v for key, v in values.items() if key and key.partition(".")[0] not in _NODE_KEYS}


def _unknown_key(key: str, known: Iterable[str]) -> InputError:
    same_ending = [name for name in known if name.endswith(f".{key}")]
    nearest = same_ending or difflib.get_close_matches(key, list(known), n=1, cutoff=0.0)
    return InputError(f"There is no parameter '{key}'. Did you mean '{nearest[0]}'?")


def _as_declared(value: Any, field: FieldInfo) -> Any:
    """Read a list that was typed as text, or a choice in any case. Pydantic converts the rest."""
    if isinstance(value, str) and get_origin(field.annotation) is tuple:
        return value.strip("[]() ").replace(",", " ").split()
    if isinstance(value, list | tuple) and field.annotation is str:
        return ",".join(map(str, value))
    if isinstance(value, str) and get_origin(field.annotation) is Literal:
        choices = {str(choice).lower(): choice for choice in get_args(field.annotation)}
        return choices.get(value.strip().lower(), value)
    return value


def _nest_declared(flat: Mapping[str, Any], fields: Mapping[str, FieldInfo]) -> dict[str, Any]:
    flat = {key: v for key, v in flat.items() if v is not None or not _is_section(key, fields)}
    for key, value in flat.items():
        if key not in fields:
            raise _unknown_key(key, fields)
        if isinstance(value, bool) and fields[key].annotation in (int, float):
            raise InputError(f"{key} cannot be {value}: it takes a number.")
    return _nest({key: _as_declared(value, fields[key]) for key, value in flat.items()})


def _is_section(key: str, fields: Iterable[str]) -> bool:
    """One whose values are all commented out reads as a key with no value."""
    return any(name.startswith(f"{key}.") for name in fields)


def _nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *sections, name = key.split(".")
        level = nested
        for section in sections:
            level = level.setdefault(section, {})
        level[name] = value
    return nested


def _checked(block: type[Parameters], values: Mapping[str, Any], prefix: str) -> Any:
    try:
        return block.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        key = prefix + ".".join(part for part in first["loc"] if isinstance(part, str))
        reason = "it has too few numbers" if first["type"] == "missing" else first["msg"]
        raise InputError(f"{key} cannot be {first['input']!r}: {reason}.") from error
