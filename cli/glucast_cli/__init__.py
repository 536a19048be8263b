"""Arguments and messages. Each command imports its package when it runs."""
