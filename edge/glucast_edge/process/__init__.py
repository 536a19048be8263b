"""The daemon as a process: its event loop, its sources' threads, and its dealings with systemd and the kernel."""
