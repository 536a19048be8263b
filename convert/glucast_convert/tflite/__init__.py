"""Converts nets to TFLite: `rolled.py` makes a graph, `quantize.py` converts it, and `flatbuffer.py` checks that."""
