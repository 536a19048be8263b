"""From what the polled sources hold to the events that the forecaster has yet to be given.

A source gives a snapshot of all its rows, and any row may be a copy of another source's, or be edited later. So each
update, which `intake.py` runs, goes through these steps:

1. `readings.py` decides which new readings to believe. The newest of them is the present.
2. `treatment_sources.py` and `filing/` bring each source's stored records up to date with its snapshot.
3. `schedule.py` turns the basal schedule and the insulin curve into events.
4. The core's `reconcile` makes one account of all the records, with doubts where it cannot be sure.
5. `differences.py` compares the account with `active_events.py`, which is what the forecaster has been given, and
   gives the events to add and to withdraw.

All times are in seconds since 1970.
"""
