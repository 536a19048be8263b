"""The search that chooses the constants in chosen.json. It sees only the cohort's rows, and so no test day.

`plan.py` lists what is tried, `run.py` leads the search, `trials.py` fits and scores one set of constants, `replay.py`
runs a model as a rig would, and `thresholds.py` chooses when to warn.
"""
