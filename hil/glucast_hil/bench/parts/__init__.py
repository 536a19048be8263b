"""The parts of the benchmark. Each `measure_` function yields rows, or raises `GlucastError` if it cannot measure."""
