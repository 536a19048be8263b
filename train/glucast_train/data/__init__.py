"""From traces to the examples that a model is fitted to.

`people.py` builds each person's feature rows, and `dataset.py` labels, splits, pools and scales them. A family says
what it needs of both in a `spec.DataSpec`.
"""
