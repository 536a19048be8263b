"""Readers of glucast's own files: the events CSV and the daemon's store."""
