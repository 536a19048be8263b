"""Following docs/guides/rig.md, with the commands that the page itself gives.

Three things in them are replaced: the board's `--target`, `scp` and `nano`. The machines have no network, so a stand-in
for `scp` copies through the free end of the disk, and takes the placeholder `RIG` for the machine. The one for `nano`
writes the URL of a webhook on the machine itself.
"""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from machines.receivers import WEBHOOK_URL
from machines.rig import HOME

PAGE = Path(__file__).parents[2] / "docs/guides/rig.md"


class Command(NamedTuple):
    place: str
    line: str


def read_sections():
    """Give the commands of each section that has any, by its heading."""
    sections = {}
    for section in PAGE.read_text().split("\n## "):
        heading = section.partition("\n")[0]
        for block in re.findall(r"```sh\n(.*?)```", section, re.DOTALL):
            first_line, *lines = block.splitlines()
            place = {"# On the PC": "PC", "# On the rig": "rig"}[first_line]
            sections.setdefault(heading, []).extend(Command(place, line) for line in lines)
    return sections


def follow(commands, machine, pc):
    """Run each command where the page says, with `pc` as the PC's folder. Give what the last one printed."""
    for place, line in commands:
        if place == "rig":
            printed = machine.run(re.sub("^nano ", f"echo {WEBHOOK_URL} >", line))
        elif line.startswith("scp "):
            _scp(shlex.split(line)[1:], machine, pc)
            printed = ""
        else:
            printed = _run_on_pc(line.replace("--target pi-zero", f"--target {machine.spec.pack_target}"), pc)
        print(f"{place}$ {line}\n{printed}")
        assert "Traceback" not in printed
    return printed


def _run_on_pc(line, folder):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", line], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stderr + done.stdout


def _scp(words, machine, pc):
    *flags, source, destination = words
    if destination.startswith("RIG:"):
        assert not flags and destination.endswith((":", "/")), "the stand-in copies only one file into a folder"
        machine.upload(pc / source, HOME / destination.removeprefix("RIG:") / Path(source).name)
    else:
        assert source.startswith("RIG:")
        machine.download(HOME / source.removeprefix("RIG:"), pc / destination)
        assert flags == ["-r"] * (pc / destination).is_dir()
