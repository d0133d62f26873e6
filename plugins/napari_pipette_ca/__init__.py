"""The napari plugin: widgets over ``pipette_ca``, with no analysis of their own.

It has no Python interface. napari finds its parts through ``napari.yaml``.
"""

__all__: list[str] = []
