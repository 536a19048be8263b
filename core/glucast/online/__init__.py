"""What follows the model for each reading: the online residual correction and the low warning."""
