"""Training: from traces to a bundle, and the studies that compare models.

Start at `fit.py`, which holds the one pipeline that every model goes through. `models.py` lists the models,
`families/` fits them, and `data/` makes their examples.
"""
