"""What a replay talks to: the daemon's process, its ports and the device's firmware."""
