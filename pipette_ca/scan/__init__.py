"""From frames to the stationary 1D scan: axis, timing, kymograph and spots."""
