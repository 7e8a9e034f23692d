"""The one exception that stands for a user's mistake."""


class InputError(ValueError):
    """Bad data or a bad setting. The message names the file, the place and the remedy."""
