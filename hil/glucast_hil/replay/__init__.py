"""Replaying a trace to the daemon over a serial line, and checking its answers.

    trace -> script -> session <-> daemon -> comparisons -> result -> verdict, timeline

`runner.replay` does all of that. The `script` is the trace with the faults of the data written in. The `session` plays
it, and injects the faults of the line and the board. Every step records what it finds in the `checks`.
"""
