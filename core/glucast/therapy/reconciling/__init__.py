"""One account of a person's treatments, from the records of any number of sources."""
