"""The faults that a replay injects."""
