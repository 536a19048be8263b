"""The daemon's test bench, with hardware in the loop or an emulation of it.

- `simulator` makes the trace of a simulated person.
- `targets` holds what lies at the two ends of a serial line: the daemon's process, a board, the device and its port.
- `faults` damages the line, the daemon's computer or the data.
- `replay` plays a trace to the daemon, injects those faults, and checks the answers.
- `looped` tests the daemon's other sources, which are oref0's folder and a Nightscout site.
- `live` plays the simulated person on the page, for the demo.
- `fuzz` feeds malformed input to the readers and the protocol.
- `bench` measures speed and memory.
"""
