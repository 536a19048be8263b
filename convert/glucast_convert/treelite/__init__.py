"""Compiling trees with treelite."""
