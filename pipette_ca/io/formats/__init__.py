"""One reader for each format of recording. Each gives a ``Source``."""
