"""The sample: a simulated recording, over its two hidden references."""

from napari_pipette_ca.reader import LayerData, layer_of


def sample() -> list[LayerData]:
    from pipette_ca import review

    *references, recording = review.sample()
    return [*(layer_of(own, visible=False) for own in references), layer_of(recording)]
