"""The faults that a replay injects.

`line` damages one exchange, `board` the daemon's computer, and `data` the trace. Each has a table of its faults by
name, and a new fault is one function and one entry there. `plan` chooses the faults and where they fall. A fault of the
line or the board that is not damage to a frame also needs its count in `plan`.
"""
