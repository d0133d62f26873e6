"""The controls of the Recording widget, and where they sit."""

from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import (
    QComboBox,
    QPushButton,
    QScrollArea,
    QSpinBox,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from napari_pipette_ca.controls import LayerChoice, plain_label, row
from napari_pipette_ca.overlays import ROLE, Overlays
from napari_pipette_ca.plots import Plots
from napari_pipette_ca.setup_form import SetupForm

_BUTTONS = {
    "open": ("Open…", "Any format, with its calibration."),
    "find": ("Find pipette", "Find the axis and the stationary window anew."),
    "window": (
        "Automatic window",
        "Forget the window, or the step's bounds, that were dragged on the kymograph.",
    ),
    "save": ("Save line and window", "Beside the recording, where the batch picks them up."),
    "background": ("Draw a background region", "Delete its layer to undo this."),
    "fmin": ("Fmin file…", "A recording of the Ca-free dye."),
    "fmax": ("Fmax file…", "A recording of the saturated dye."),
    "sharpened": ("Add sharpened layer", "Deconvolved as you view it."),
    "calcium": ("Add [Ca] layer", "Needs Fmin and Fmax."),
    "load protocol": ("Load protocol…", ""),
    "save protocol": ("Save protocol…", "The optics, dye and calibration."),
}


def is_recording(layer: Any) -> bool:
    return isinstance(layer, Image) and ROLE not in layer.metadata


class RecordingPanel(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.images, self.overlays = LayerChoice(viewer, is_recording), Overlays(self, viewer)
        self.plots, self.setup, self.band_px = Plots(), SetupForm(viewer), QSpinBox()
        self.steps = QComboBox()
        self.steps.setToolTip("The step that is shown. Drag its bounds on the kymograph.")
        self.steps.hide()
        self.headline, self.details = plain_label(), plain_label()
        self.headline.setStyleSheet("font-weight: bold")
        self.band_px.setRange(1, 101)
        self.band_px.setValue(5)
        self.band_px.setSuffix(" px")
        self.buttons = {name: QPushButton(text) for name, (text, _) in _BUTTONS.items()}
        for name, (_, tip) in _BUTTONS.items():
            self.buttons[name].setToolTip(tip)
        self.tabs = QTabWidget()
        self.tabs.addTab(self._scan_tab(), "Scan")
        self.tabs.addTab(self._setup_tab(), "Set-up")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.addLayout(row(self.images, self.buttons["open"], self.buttons["find"]))
        layout.addWidget(self.tabs, 1)
        # Below both tabs, so that the effect of a setting shows as it is changed.
        layout.addWidget(self.headline)
        layout.addWidget(self.details)
        self.setMinimumWidth(370)

    def _scan_tab(self) -> QWidget:
        tab = QWidget()
        column = QVBoxLayout(tab)
        column.setContentsMargins(2, 4, 2, 2)
        column.addLayout(row(self.steps, "Line", self.overlays.choice, "Width", self.band_px))
        column.addWidget(self.plots, 1)
        column.addLayout(row(self.buttons["window"], self.buttons["save"]))
        return tab

    def _setup_tab(self) -> QWidget:
        for names in (
            ("fmin", "fmax"),
            ("background",),
            ("sharpened", "calcium"),
            ("load protocol", "save protocol"),
        ):
            self.setup.form.addRow(row(*(self.buttons[name] for name in names)))
        scroll = QScrollArea()
        scroll.setWidgetResizable(True)
        scroll.setWidget(self.setup)
        return scroll
