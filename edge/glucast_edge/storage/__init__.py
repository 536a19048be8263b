"""The state folder, and the SQLite store in it."""
