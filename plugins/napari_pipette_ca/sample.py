"""The sample: a simulated recording, over its two hidden references."""

from napari_pipette_ca.reader import LayerData, image_options


def sample() -> list[LayerData]:
    from pipette_ca.simulate.camera import filled, record
    from pipette_ca.simulate.experiment import paper_response
    from pipette_ca.simulate.rig import Rig
    from pipette_ca.stack import Stack

    scene = paper_response(Rig(seconds=8).scene(angle_deg=10), current_nA=7, scale=1)
    stacks = {
        "Fmin (simulated)": Stack.from_array(filled(scene, 0, 20, 1), simulated=True),
        "Fmax (simulated)": Stack.from_array(filled(scene, 1, 20, 2), simulated=True),
        "7 nA (simulated)": record(scene, 0),
    }
    return [
        (
            stack,
            image_options(stack, name, scene.pixel_size_um, scene.frame_interval_s)
            | {"visible": name.startswith("7")},
            "image",
        )
        for name, stack in stacks.items()
    ]
