"""The one error that is the user's to fix."""


class InputError(Exception):
    """A mistake in the input or settings. Its message names the cause and the remedy."""
