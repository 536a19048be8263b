"""What is in a trace or a bundle, and what is wrong with it."""
