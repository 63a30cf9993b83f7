"""Sweep SLAM: interchangeable SLAM back ends for rotating range sensors.

The names in `__all__` are the public API. They load on first use, so that importing is instant.
"""

from pkgutil import resolve_name
from typing import Any

__version__ = "0.1.0"

_PUBLIC = {
    "BackendEntry": "sweep_slam.backends",
    "InputError": "sweep_core.errors",
    "Mapper": "sweep_slam.mapper",
    "Message": "sweep_slam.messages",
    "Result": "sweep_slam.result",
    "load_settings": "sweep_slam.settings",
    "map_recording": "sweep_slam.offline",
    "open_recording": "sweep_slam.recordings.opener",
    "write_result": "sweep_slam.outputs.folder",
}
__all__ = [
    "BackendEntry",
    "InputError",
    "Mapper",
    "Message",
    "Result",
    "load_settings",
    "map_recording",
    "open_recording",
    "write_result",
]


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'sweep_slam' has no attribute '{name}'")
    return resolve_name(f"{_PUBLIC[name]}:{name}")
