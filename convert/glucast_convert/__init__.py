"""Quantizing and compiling for boards, and what it costs."""
