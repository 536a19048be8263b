"""From what the polled sources hold to the events that the forecaster has yet to be given.

holdings -> reports, filing: each source's records -> reconcile: one account -> differences: events
"""
