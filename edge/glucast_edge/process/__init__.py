"""The daemon as a process: its event loop, its recovery from a crash, and its systemd unit."""
