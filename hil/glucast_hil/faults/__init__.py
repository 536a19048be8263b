"""The faults that a replay injects.

`line` damages one exchange, `board` the daemon's computer, and `data` a `window` of the trace. Each has a table of its
faults by name. `plan` chooses among them, and decides where they fall.

A new fault is one function and one entry in a table. A disturbance of the line or a fault of the board also needs an
entry in `plan` that says how often it is injected.
"""
