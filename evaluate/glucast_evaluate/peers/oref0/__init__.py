"""oref0 0.7.1 as a peer: its own predicted curves for a trace's readings, scored beside the model's.

Its curves are what-ifs for dosing, and its settings are estimated here, so a comparison is a rough one. `inputs` writes
a trace as the files that oref0 reads, `node` runs oref0 on them, `predictions` asks it at each reading, and `scoring`
scores its curves.
"""

from glucast_evaluate.peers.oref0.predictions import CURVES, predict_curves, run_loops
from glucast_evaluate.peers.oref0.scoring import add_scores

__all__ = ["CURVES", "add_scores", "predict_curves", "run_loops"]
