"""Tables and provenance: written, and read back."""
