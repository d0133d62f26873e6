"""Analysis of the micropipette calcium experiment, from CCD stacks to the spacing law.

The names in ``__all__`` are the public interface. They load on first use, so that importing the
package, and with it ``pipette-ca --help``, stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipette_ca import theory
    from pipette_ca.calcium import to_calcium
    from pipette_ca.errors import PipetteError
    from pipette_ca.imaging.deconvolution import deconvolve
    from pipette_ca.io.readers import read_stack
    from pipette_ca.pipeline import analyze
    from pipette_ca.scan.kymograph import kymograph

__version__ = "0.1.0"

__all__ = [
    "PipetteError",
    "analyze",
    "deconvolve",
    "kymograph",
    "read_stack",
    "theory",
    "to_calcium",
]

_HOMES = {
    "PipetteError": "errors",
    "analyze": "pipeline",
    "deconvolve": "imaging.deconvolution",
    "kymograph": "scan.kymograph",
    "read_stack": "io.readers",
    "to_calcium": "calcium",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module("pipette_ca.theory")
    if name in _HOMES:
        return getattr(import_module(f"pipette_ca.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pipette_ca' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
