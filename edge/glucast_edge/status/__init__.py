"""What the daemon reports, and how `glucast status` shows it."""
