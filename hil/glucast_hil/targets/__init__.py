"""What lies at the two ends of a serial line under test.

At the daemon's end are its process (`daemon_process`, started through `launcher`) and the ARM boards that it can run
on (`emulated_boards`). At the other are the device that a replay plays (`device`), its port (`ports`), and the C
library of a real device (`firmware`).
"""
