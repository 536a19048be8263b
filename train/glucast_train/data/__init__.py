"""From traces to the examples that a model is fitted to."""
