"""The messages since a run began, kept so that it can be mapped again with a correction."""

from sweep_slam.messages import Message

_MOST_MESSAGES, _MOST_BYTES = 15_000, 100_000_000


class MessageBuffer:
    """Holds all of them or, once they are too many, none."""

    def __init__(self) -> None:
        self.messages: list[Message] | None = []
        self._bytes = 0

    def extend(self, messages: list[Message]) -> None:
        """Take the next ones."""
        if self.messages is None:
            return
        self.messages += messages
        for message in messages:
            self._bytes += len(getattr(message.data, "data", ()))
        if len(self.messages) > _MOST_MESSAGES or self._bytes > _MOST_BYTES:
            self.close()

    def close(self) -> None:
        """Something has happened that the messages alone would not repeat."""
        self.messages = None
