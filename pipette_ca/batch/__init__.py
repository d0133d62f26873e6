"""Many recordings: finding them, running them and gathering their results."""
