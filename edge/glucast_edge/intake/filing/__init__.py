"""How a new snapshot of a source changes its stored records. Each source has its own, and can change no other's."""
