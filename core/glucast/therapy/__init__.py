"""Insulin and carbs: their action curves, their delivery minute by minute, and the reconciling of their records."""
