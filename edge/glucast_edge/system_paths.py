"""Where `glucast setup` puts things on a system, which is also where `glucast status` looks for them."""

from pathlib import Path

UNIT_FILE = Path("/etc/systemd/system/glucast.service")
PAGE_UNIT_FILE = Path("/etc/systemd/system/glucast-page.service")
PROGRAM_FOLDER = Path("/opt/glucast")
COMMAND_LINK = Path("/usr/local/bin/glucast")
SYSTEMD_MARK = Path("/run/systemd/system")  # it is there only if systemd started the system
