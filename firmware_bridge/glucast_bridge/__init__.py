"""The wire protocols, with no I/O: bytes in, messages out."""
