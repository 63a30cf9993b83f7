"""Turns stored bytes into messages, with or without the definitions that newer bags embed."""

import re
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from sweep_slam import messages
from sweep_slam.message_builders import TYPESTORE
from sweep_slam.recordings.storage.compression import ZSTD_MAGIC, decompressed
from sweep_slam.recordings.storage.streams import Stream

_RADAR_FIELDS = {
    "marine_sensor_msgs/msg/RadarEcho": ["float32[] echoes"],
    messages.RADAR_SECTOR: [
        "std_msgs/Header header",
        "float32 angle_start",
        "float32 angle_increment",
        "builtin_interfaces/Duration time_increment",
        "builtin_interfaces/Duration scan_time",
        "float32 range_min",
        "float32 range_max",
        "marine_sensor_msgs/RadarEcho[] intensities",
    ],
    messages.RADAR_B_SCAN: [
        "sensor_msgs/Image b_scan_img",
        "uint16[] encoder_values",
        "uint64[] timestamps",
    ],
}


class Decoder:
    """Decodes one stream by the first definition that fits: its own, or a standard one."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._stores: list[Callable[[], Typestore | None]] = []
        if stream.encoding in ("cdr", "ros1") and stream.definition:
            self._stores.append(partial(_embedded, stream.type, stream.definition))
        if stream.encoding == "cdr":
            # Range gained a field after Humble.
            self._stores += [lambda: TYPESTORE, newest_types]
        elif stream.encoding == "ros1":
            self._stores.append(_ros1_types)

    def __call__(self, data: bytes) -> Any | None:
        """The message, or None if no definition fits."""
        ros1 = self._stream.encoding == "ros1"
        for load in self._stores:
            if (store := load()) is None:
                continue
            try:
                if not ros1 and data[:4] == ZSTD_MAGIC:  # no CDR message starts like this
                    data = decompressed(data, "zstd")
                decode = store.deserialize_ros1 if ros1 else store.deserialize_cdr
                return decode(data, self._stream.type)
            except Exception:  # the generated decoders raise whatever the bytes lead them to
                continue
        return None


@cache
def newest_types() -> Typestore:
    """The standard types of the newest ROS 2, and the radar types."""
    store = get_typestore(Stores.LATEST)
    for name, fields in _RADAR_FIELDS.items():
        store.register(get_types_from_msg("\n".join(fields), name))
    return store


@cache
def _ros1_types() -> Typestore:
    store = get_typestore(Stores.ROS1_NOETIC)
    for name in (messages.TRANSFORMS, "tf/msg/tfMessage"):
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
    return store


@lru_cache(maxsize=64)
def _embedded(name: str, definition: str) -> Typestore | None:
    store = get_typestore(Stores.EMPTY)
    sections = re.split(r"(?m)^=+\nIDL: .*\n", definition)
    try:
        if len(sections) > 1 or re.search(r"(?m)^\s*module \w+\s*{", definition):
            parsed = [get_types_from_idl(section) for section in sections if section.strip()]
            store.register({kind: fields for types in parsed for kind, fields in types.items()})
        else:
            store.register(get_types_from_msg(definition, name))
        store.get_msgdef(name)
    except Exception:  # a definition that is garbled or incomplete gives way to the standard one
        return None
    return store
