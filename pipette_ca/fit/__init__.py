"""Models and tests: Eq. 8b through the optics, periodicity and the spacing law."""
