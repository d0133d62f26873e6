"""Work on frames: background, spikes, drift, noise, PSF and deconvolution."""
