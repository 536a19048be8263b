"""What is known of one person at a reading: the history, the baseline, and whether they can be trusted."""
