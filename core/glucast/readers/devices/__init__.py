"""Readers of what a CGM, a pump or a diabetes service exports."""
