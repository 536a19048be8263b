"""The parts of the benchmark. Each `measure_` function yields rows, or raises `GlucastError` if it cannot measure.

A figure is a median, and a ratio is that of two medians. The person is simulated, except where `reading` is given a
trace. A row whose baseline is not installed keeps glucast's figure, and says what is missing. Python's modules are
compiled before a start or a peak is measured, as they are after `pip install`. `BenchSizes` has the sizes.
"""
