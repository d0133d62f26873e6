"""Errors meant for users."""


class PipetteError(ValueError):
    """Bad input. The message names the file, the cause and the remedy, and needs no traceback."""


def missing_extra(what: str, extra: str) -> str:
    return (
        f"{what} needs the {extra} extra. "
        f'In the folder of pipette-ca\'s source, run: pip install ".[{extra}]"'
    )
