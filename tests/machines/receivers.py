"""A webhook and a buzzer's program on an emulated machine, which note the alerts that they get."""

import json
from pathlib import Path

from machines.rig import HOME, STATE

WEBHOOK_SECRET = "s3cret0123456789"
WEBHOOK_URL = f"json://127.0.0.1:8001/{WEBHOOK_SECRET}"
BUZZER = HOME / "buzz.sh"

_WEBHOOK = Path(__file__).parents[1] / "loopback_receiver.py"
_POSTED = HOME / "posted"
_BUZZED = STATE / "buzzed"
_TRIED = STATE / "tried"
_SPI_MAJOR = 153
_BUZZER_SCRIPT = f"""#!/bin/sh
for path in /dev/pins /dev/radio /sys/class/gpio/export /sys/class/net/lo/ifalias {HOME}/note; do
    true >$path && echo $path: opened
done >{_TRIED} 2>&1
cat >>{_BUZZED}
"""


class Receivers:
    def __init__(self, machine, scratch):
        self._run = machine.run
        (scratch / BUZZER.name).write_text(_BUZZER_SCRIPT)
        (scratch / BUZZER.name).chmod(0o755)
        machine.upload(scratch / BUZZER.name, BUZZER)
        machine.upload(_WEBHOOK, HOME / _WEBHOOK.name)

    def start(self):
        """Start the webhook, and make two devices. Neither exists, so one that is allowed gives "No such device"."""
        python = "/opt/glucast/*/bin/python3"
        self._run(f"systemd-run --unit=webhook -p Type=forking {python} {HOME / _WEBHOOK.name} 8001 {_POSTED}")
        self._run("mknod /dev/pins c $(awk '/gpiochip/ {print $1}' /proc/devices) 99")
        self._run(f"mknod /dev/radio c {_SPI_MAJOR} 0")

    def stop(self):
        self._run("systemctl stop webhook")

    def posted(self):
        return self._read(_POSTED)

    def assert_alerted_of_urgent_low(self):
        """Both get the alert once, and from inside the service the program can reach the pins alone."""
        has_come = f"grep -qs urgent {_BUZZED} && grep -q URGENT {_POSTED}"
        self._run(f"for try in $(seq 90); do {has_come} && break; sleep 2; done")
        [buzzed] = [alert for alert in self._read(_BUZZED) if alert["kind"] == "urgent"]
        assert [alert["message"] for alert in self.posted() if alert["title"] == buzzed["title"]] == [buzzed["body"]]
        tried = self._run(f"cat {_TRIED}")
        assert "/dev/pins: No such device" in tried
        assert "/sys/class/gpio/export: opened" in tried
        assert "/dev/radio: Operation not permitted" in tried
        assert tried.count("Read-only file system") == 2

    def _read(self, path):
        return [json.loads(line) for line in self._run(f"cat {path}").splitlines()]
