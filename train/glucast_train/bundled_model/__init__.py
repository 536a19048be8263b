"""The model that ships with glucast: whom it learns from, and the benchmark that measures it."""
