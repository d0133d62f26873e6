"""What the user said: protocols, sheets and flags, and which of them wins."""
