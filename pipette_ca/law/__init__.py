"""The spacing law across recordings, and the verdict on it."""
