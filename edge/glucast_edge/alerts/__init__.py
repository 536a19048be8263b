"""Alerts, which take the warning to the person. docs/reference/alerts.md describes them.

    report -> policy.py -> the alerts that are true -> outbox.py -> those that are due -> courier.py -> receivers

`sinks/alerts.py` runs this in the daemon. The courier is a process of its own, so Apprise is never in the daemon.
"""
