"""Makes a trained model small and fast for a board, and measures what that costs in accuracy.

`conversion.convert` is the way in. It hands a net to `tflite/` and a tree ensemble to `treelite/`, and keeps the result
only if it passes `gate.py`. `compare/` puts any bundles side by side on the same readings.
"""
