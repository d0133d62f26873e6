"""Starting napari with the plugin's widgets open."""

from pathlib import Path
from typing import Any

from napari_pipette_ca.controls import guarded
from pipette_ca.review import is_one_recording


def open_in(viewer: Any, path: Path | None) -> None:
    """A recording is opened. A folder of recordings waits in the Folder widget for Run."""
    docks = {
        name: viewer.window.add_plugin_dock_widget("pipette-ca", name, tabify=True)
        for name in ("Folder", "Recording")
    }
    front = "Recording"
    if path is not None and not is_one_recording(path):
        front = "Folder"
        docks[front][1].folder.setText(str(path.absolute()))
    elif path is not None:
        guarded(lambda: docks["Recording"][1].open(path))
    docks[front][0].show()
    docks[front][0].raise_()
