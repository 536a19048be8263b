"""Replay, faults, a simulated person, emulated boards and benchmarks."""
