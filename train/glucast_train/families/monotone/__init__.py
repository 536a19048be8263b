"""The default model: an ensemble of small nets in which doses act only in their physiological direction.

The net itself is in `glucast.model.runtimes.monotone`, which a rig runs too. Here, `family.py` leads a fit, `inputs.py`
declares the examples, `batches.py` draws them, `loss.py` says what is minimised and `optimizer.py` how. All of it runs
on the plain install, and through TensorFlow too (see `libraries.py`).
"""
