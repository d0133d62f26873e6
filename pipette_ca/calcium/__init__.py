"""Fmin, Fmax and the Grynkiewicz conversion: one code for scans, kymographs and stacks."""
