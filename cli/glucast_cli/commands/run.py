"""`glucast run`, and the flags for the daemon's settings, which `service` and `status` share."""

from __future__ import annotations

import signal
from pathlib import Path
from typing import Any, Callable

import click

from glucast_cli import options
from glucast_cli.interrupt import EXIT_INTERRUPTED

# The daemon and `status` say what to do about a path that they may not read. Click would only refuse it.
_PATH = click.Path(path_type=Path, readable=False)

config_option = click.option(
    "--config",
    type=_PATH,
    metavar="FILE",
    help="TOML settings; flags win.  [default: ~/.config/glucast/config.toml, if no flag names a source]",
)
state_option = click.option("--state", type=_PATH, metavar="DIR", help="Its folder.  [default: ~/.local/state/glucast]")
units_option = click.option(
    "--units", metavar="mg/dL|mmol/L", help="How to show glucose.  [default: the settings', or mg/dL]"
)
notify_file_option = click.option(
    "--notify-file", type=_PATH, metavar="FILE", help="Send alerts to the Apprise URLs in it, one a line."
)
on_alert_option = click.option(
    "--on-alert", metavar="COMMAND", help="Run this program for each alert, with no shell, and the alert as its input."
)
_SETTINGS = (
    config_option,
    click.option("--port", metavar="URL", help="Speak glucast's protocol on a device, a pty or socket://HOST:PORT."),
    click.option("--baud", type=int, metavar="N", help="The speed of --port.  [default: 115200]"),
    click.option("--oref0", type=_PATH, metavar="DIR", help="Watch oref0's folder, read-only."),
    click.option("--dexcom", metavar="PORT", help="Read a Dexcom receiver that nothing else polls."),
    click.option("--nightscout", metavar="URL", help="Read a Nightscout site."),
    click.option("--token-file", type=_PATH, metavar="FILE", help="Its token.  [default: $GLUCAST_NIGHTSCOUT_TOKEN]"),
    click.option("--poll", type=float, metavar="SECONDS", help="How often to ask the receiver or site.  [default: 60]"),
    click.option("--tz", metavar="ZONE", help="Your time zone.  [default: the pump's, the profile's or this board's]"),
    click.option("--model", type=_PATH, metavar="BUNDLE", help="A bundle.  [default: the bundled model]"),
    click.option("--horizon", type=int, metavar="MINUTES", help="How far to forecast, up to 240.  [default: 120]"),
    options.low_threshold,
    click.option("--adapt/--no-adapt", default=None, help="Go on learning about the person.  [default: adapt]"),
    state_option,
    click.option("--keep-days", type=int, metavar="N", help="Days of data that the store keeps.  [default: 400]"),
    click.option("--json-file", type=_PATH, metavar="FILE", help="Keep a copy of forecast.json here."),
    click.option("--post-to", metavar="URL", help="Draw the forecast on a Nightscout site where no loop reports."),
    click.option("--post-token-file", type=_PATH, metavar="FILE", help="Its token.  [default: $GLUCAST_POST_TOKEN]"),
    units_option,
    notify_file_option,
    on_alert_option,
    click.option("--alert-low/--no-alert-low", default=None, help="Alert of a low warning.  [default: on]"),
    click.option("--alert-urgent/--no-alert-urgent", default=None, help="Alert of an urgent low.  [default: on]"),
    click.option("--alert-early/--no-alert-early", default=None, help="Alert of a low likely in 2 h.  [default: on]"),
    click.option(
        "--alert-no-forecast/--no-alert-no-forecast", default=None, help="Alert if forecasts stop.  [default: on]"
    ),
    click.option("--no-forecast-after", type=int, metavar="MINUTES", help="After how long.  [default: 45]"),
    click.option("--urgent-repeat", type=int, metavar="MINUTES", help="Repeat an urgent alert after.  [default: 15]"),
    click.option("--quiet-hours", metavar="HH:MM-HH:MM", help="Hold back alerts between these local times."),
    click.option("--break-quiet/--no-break-quiet", default=None, help="But not an urgent one.  [default: break]"),
)


def settings_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each of the daemon's settings. One that is not given has the value None."""
    for option in reversed(_SETTINGS):
        command = option(command)
    return command


@click.command()
@settings_options
@click.option("--unattended", is_flag=True, help="Wait for a missing port, and fall back on the bundled model.")
def command(config: Path | None, unattended: bool, **flags: Any) -> None:
    """Run the daemon: store events from any mix of sources, and forecast from each reading.

    SIGTERM stops it. SIGHUP loads the model again, and keeps the old one if the new one is bad.
    """
    from glucast_edge.config import load_config
    from glucast_edge.process.event_loop import run

    if unattended:  # without the flag, the settings file decides
        flags["unattended"] = True
    stop_signal = run(lambda: load_config(config, flags))
    if stop_signal == signal.SIGINT:
        raise SystemExit(EXIT_INTERRUPTED)
