"""The messages since a run began, kept so that it can be mapped again with a correction."""

from sweep_slam.messages import Message

_MOST_MESSAGES, _MOST_BYTES = 15_000, 100_000_000
_KEPT_AT_REST = 0.2


class MessageBuffer:
    """Holds all of them or, once they are too many, none. Those of a long wait are let go."""

    def __init__(self) -> None:
        self.messages: list[Message] | None = []
        self.is_trimmed = False
        self._bytes = 0

    def extend(self, messages: list[Message], is_at_rest: bool) -> None:
        """Take the next ones. `is_at_rest` if the robot has yet to move."""
        if self.messages is None:
            return
        self.messages += messages
        self._bytes += sum(map(_size, messages))
        fullness = max(len(self.messages) / _MOST_MESSAGES, self._bytes / _MOST_BYTES)
        if is_at_rest and fullness > _KEPT_AT_REST:
            self.messages, self.is_trimmed = self.messages[len(self.messages) // 2 :], True
            self._bytes = sum(map(_size, self.messages))
        elif fullness > 1:
            self.close()

    def close(self) -> None:
        """Something has happened that the messages alone would not repeat."""
        self.messages = None


def _size(message: Message) -> int:
    """Bytes of an image or a cloud; other messages are counted instead."""
    return len(getattr(message.data, "data", ()))
