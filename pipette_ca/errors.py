"""Errors meant for users."""


class PipetteError(ValueError):
    """Bad input. The message names the file, the cause and the remedy, and needs no traceback."""
