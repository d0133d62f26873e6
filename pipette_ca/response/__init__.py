"""Where and when: the pipette, its tip and bath spot, the timing and the stationary window."""
