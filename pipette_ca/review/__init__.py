"""Checking and correcting one recording by hand: all that a viewer needs, and no Qt.

The napari plugin reaches the library through this, ``report.panels`` and ``pipette_ca`` itself.
"""

from pipette_ca.arrays import Array
from pipette_ca.flags import NEEDS_A_LOOK
from pipette_ca.io.names import is_reference
from pipette_ca.io.stack import Stack
from pipette_ca.results.result import Result
from pipette_ca.review.analysis import Analysis
from pipette_ca.review.marks import accept, back_to_automatic, exclude
from pipette_ca.review.opening import Opened, Origin, is_one_recording, open_planes, origins, sample
from pipette_ca.review.session import Request, Session, write_protocol
from pipette_ca.settings.model import DEFAULT_SOURCE, Settings

__all__ = [
    "DEFAULT_SOURCE",
    "NEEDS_A_LOOK",
    "Analysis",
    "Array",
    "Opened",
    "Origin",
    "Request",
    "Result",
    "Session",
    "Settings",
    "Stack",
    "accept",
    "back_to_automatic",
    "exclude",
    "is_one_recording",
    "is_reference",
    "open_planes",
    "origins",
    "sample",
    "write_protocol",
]
