"""A simulated person with type 1 diabetes."""
