"""Choosing the model that the daemon runs, and outliving a crash of its native code.

Python cannot catch a segmentation fault, so native code meets live readings only in a child process (`isolated.py`).
If the child dies, the daemon writes a crash log (`crash_log.py`), and its event loop starts it again under the same
process id. That start finds the log, chooses a fallback and says so (`active.py`). A numpy model has no child.
"""
