"""Frames in, cleaner frames out: background, spikes, drift, bleaching, noise and blur."""
