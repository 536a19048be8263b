"""Training: from traces to a bundle, and the studies that compare models.

Start at `pipeline.py`, which holds the steps that every model goes through. `models.py` lists the models,
`families/` fits them, and `data/` makes their examples.
"""
