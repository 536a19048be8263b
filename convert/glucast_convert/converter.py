"""The process that runs TensorFlow, treelite and converted models, all of which can crash or flood the terminal."""

from __future__ import annotations

from glucast_train.processes import Worker

# A rig runs its model on the CPU, so a model is neither scored nor timed on a GPU.
ON_THE_CPU = {"CUDA_VISIBLE_DEVICES": "-1", "KERAS_BACKEND": "tensorflow"}

# One process serves all conversions, since importing TensorFlow takes longer than any of them.
converter = Worker("the converter", ON_THE_CPU)
