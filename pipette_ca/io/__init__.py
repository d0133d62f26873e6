"""Reading and writing files: recordings, lines, sheets and protocols."""
