"""Protocols: settings in TOML."""

import tomllib
from pathlib import Path
from typing import Any

from pipette_ca.errors import PipetteError

PROTOCOL_NAME = "protocol.toml"
_PATH_KEYS = (
    "optics.bead_image",
    "camera.dark",
    "calibration.fmin",
    "calibration.fmax",
    "scan.roi",
)


def shipped_protocols() -> dict[str, Path]:
    """The protocols that come with the package, by name."""
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package; a checkout, beside it.
    folder = (
        package / "protocols" if (package / "protocols").is_dir() else package.parent / "protocols"
    )
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_protocol(name: str | Path) -> Path:
    """The protocol file at this path, or the shipped one of this name."""
    if Path(name).is_file():
        return Path(name)
    shipped = shipped_protocols()
    if str(name) not in shipped:
        raise PipetteError(
            f"{name}: there is no such protocol. Give a TOML file or one of: {', '.join(shipped)}."
        )
    return shipped[str(name)]


def read_protocol(path: Path) -> dict[str, Any]:
    """The values that a protocol sets, keyed as ``"section.key"``, with its paths resolved."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise PipetteError(f"{path}: it is not valid TOML ({error}). Correct it.") from None
    values = {}
    for section, keys in document.items():
        if isinstance(keys, dict):
            values.update({f"{section}.{key}": value for key, value in keys.items()})
        else:
            values[section] = keys
    for name in _PATH_KEYS:
        if isinstance(values.get(name), str):
            values[name] = (path.parent / values[name]).resolve()
    return values
