"""Readers of a loop's own records: oref0's files and a Nightscout site's collections."""
