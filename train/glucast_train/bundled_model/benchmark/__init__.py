"""The benchmark of the bundled model: its trials, its peers, its probes and its report."""
