"""Another name for a function of `glucast_train.data.augmentation`, which the bundled model's tests import."""

from glucast_train.data.augmentation import every_15_minutes

__all__ = ["every_15_minutes"]
