"""The entry point `python -m glucast_train.personal`. Its code is in `glucast_train.bundled_model`."""
