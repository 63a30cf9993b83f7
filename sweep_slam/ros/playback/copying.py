"""Makes rclpy messages of those that recordings and the simulator give."""

import array
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from sweep_core.errors import InputError


@cache
def message_class(kind: str) -> type:
    """The rclpy class of a type such as `sensor_msgs/msg/Imu`."""
    package, _, name = kind.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"The type {kind} is not installed. Install {package}.") from error


def to_ros(source: Any, kind: type) -> Any:
    """A copy of `source` as the rclpy class `kind`.

    It goes field by field, as the bytes of one type differ between ROS 1 and the ROS 2 distros.
    """
    target = kind()
    _fill(target, source)
    return target


def _fill(target: Any, source: Any) -> None:
    for name, element in _fields(target.__class__):
        value = getattr(source, name, None)
        if value is None:
            value = getattr(source, name.upper(), None)  # ROS 1 spells CameraInfo's in capitals
        if value is None:
            continue
        blank = getattr(target, name)
        if isinstance(blank, float | int | str):
            setattr(target, name, type(blank)(value))
        elif isinstance(blank, array.array):
            blank.frombytes(np.asarray(value, dtype=blank.typecode).tobytes())
        elif isinstance(blank, np.ndarray):
            blank[:] = value
        elif isinstance(blank, list):
            blank[:] = [to_ros(item, element) for item in value] if element else list(value)
        else:
            _fill(blank, value)


@cache
def _fields(kind: Any) -> list[tuple[str, type | None]]:
    """Each field's name and, if it is a list of messages, their class."""
    fields = []
    for name, slot in zip(kind.get_fields_and_field_types(), kind.SLOT_TYPES):
        element: Any = getattr(slot, "value_type", None)
        names = element.namespaced_name() if hasattr(element, "namespaced_name") else ()
        fields.append((name, message_class("/".join(names)) if names else None))
    return fields
