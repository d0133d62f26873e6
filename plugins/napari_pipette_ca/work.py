"""Long work in napari's workers, where only the newest request may deliver."""

from collections.abc import Callable
from typing import Any

from napari.qt.threading import create_worker
from napari.utils.notifications import show_warning
from qtpy.QtCore import QObject, Signal

from pipette_ca import PipetteError


class Latest(QObject):
    """One piece of work at a time. A new request takes the place of any that waits."""

    #: With the message, which has also been shown as a notification.
    failed = Signal(str)

    def __init__(self, parent: QObject, quiet: bool = False) -> None:
        super().__init__(parent)
        self._quiet = quiet
        self._ticket = 0
        self._waiting: Callable[[], Any] | None = None
        self._deliver: Callable[[Any], None] = print
        self._worker: Any = None

    @property
    def busy(self) -> bool:
        return self._worker is not None

    def submit(self, work: Callable[[], Any], deliver: Callable[[Any], None]) -> None:
        self._ticket += 1
        self._waiting, self._deliver = work, deliver
        if self._worker is None:
            self._start()

    def drop(self) -> None:
        """Let nothing that was asked for so far arrive."""
        self._ticket += 1
        self._waiting = None

    def _start(self) -> None:
        work, self._waiting = self._waiting, None
        self._worker = None
        if work is not None:
            self._worker = create_worker(_attempt, work, self._ticket, _start_thread=False)
            self._worker.returned.connect(self._arrived)
            self._worker.finished.connect(self._start)
            self._worker.start()

    def _arrived(self, outcome: tuple[int, Any]) -> None:
        ticket, value = outcome
        if ticket != self._ticket:
            return
        if not isinstance(value, Exception):
            self._deliver(value)
        elif not self._quiet:
            self.failed.emit(notify(value))


def _attempt(work: Callable[[], Any], ticket: int) -> tuple[int, Any]:
    try:
        return ticket, work()
    except Exception as error:
        return ticket, error


def notify(error: Exception) -> str:
    """Show an error in plain words, with the widget's fields in place of the command's flags."""
    message = str(error)
    if not isinstance(error, PipetteError | OSError):
        message = f"pipette-ca stopped on an unexpected {type(error).__name__}: {error}"
    elif "does not say its pixel size" in message:
        message = message.partition("Give it")[0] + "Type it under Set-up."
    message = message.replace("Correct --line or --roi.", "Move the line onto the image.")
    show_warning(message)
    return message
