"""Whole emulated rigs, each with a real kernel, systemd and disk, and with no network and no Python of its own.

    specs -> image -> machine <-> console, lossy_disk
                         ^
                     power_cuts

`specs` describes each machine, and `image` builds its files from Debian's packages. A `machine` boots a copy of them in
QEMU, and takes commands on its `console`. `power_cuts` replays a trace to the installed service, and cuts the power of
a machine whose `lossy_disk` forgets what was not flushed.
"""
