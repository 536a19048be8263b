"""Replaying a trace to the daemon over a serial line, and judging its answers."""
