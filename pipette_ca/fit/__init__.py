"""From a scan to its spots, its pattern and the fit of Eq. 8b."""
