"""Compiles tree ensembles: `codegen.py` writes them as C, and `compiler.py` makes a shared library of that."""
