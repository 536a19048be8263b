"""One account of a person's treatments, from the records of any number of sources.

Start at reconcile.py, which calls the other modules in turn. records.py defines what they all work on.
"""
