"""How a new look at a source changes its records. Each source has its own, and can change no other's."""
