"""The work at T = 0, on deterministic maps."""
