"""The paper's mathematics, with no images in it."""

from pipette_ca.theory.steady import influx_from_spacing, spacing_um, steady_state

__all__ = ["influx_from_spacing", "spacing_um", "steady_state"]
