"""The `glucast` command, and the table of its subcommands."""

from __future__ import annotations

import importlib
import os
from typing import Any

import click

# The command's name, and its module in `glucast_cli.commands`.
COMMANDS = {
    "demo": "demo",
    "simulate": "simulate",
    "import": "import_",
    "inspect": "inspect",
    "models": "models",
    "train": "train",
    "convert": "convert",
    "forecast": "forecast",
    "evaluate": "evaluate",
    "compare": "compare",
    "study": "study",
    "pack": "pack",
    "setup": "setup",
    "run": "run",
    "status": "status",
    "serve": "serve",
    "thresholds": "thresholds",
    "notify": "notify",
    "snooze": "snooze",
    "service": "service",
    "replay": "replay",
    "bench": "bench",
}
# The extra that brings each optional module, for the message when one is missing.
_EXTRA_OF_MODULE = {
    "tensorflow": "train",
    "keras": "train",
    "xgboost": "train",
    "sklearn": "train",
    "tqdm": "train",
    "treelite": "convert",
    "tl2cgen": "convert",
    "ziglang": "convert",
    "dask": "cluster",
    "distributed": "cluster",
    "ai_edge_litert": "tflite",
}


class BadInput(click.ClickException):
    """An error that the user can mend. Click prints its message on one line, and exits with code 2."""

    exit_code = 2


class CommandGroup(click.Group):
    """Imports only the command that runs, and turns a user's error into one message and exit code 2."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Name the commands in the order of the help, without importing them."""
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Import one command, or give None if there is none of that name."""
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"glucast_cli.commands.{COMMANDS[cmd_name]}").command  # noqa: TID251

    def invoke(self, ctx: click.Context) -> Any:
        """Run the command that was asked for."""
        from glucast.errors import GlucastError, missing_extra  # `--version` does without numpy

        try:
            return super().invoke(ctx)
        except GlucastError as error:
            raise BadInput(str(error)) from error
        except ModuleNotFoundError as error:
            module, _, _ = (error.name or "").partition(".")
            if module not in _EXTRA_OF_MODULE:
                raise
            raise BadInput(str(missing_extra(module, _EXTRA_OF_MODULE[module]))) from error


@click.group(cls=CommandGroup, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="glucast", prog_name="glucast")
def glucast() -> None:
    """Forecast blood glucose on an OpenAPS rig. Not a medical device: it advises, and never doses."""


def main() -> None:
    """Run the command that `sys.argv` names."""
    # TensorFlow's start-up chatter would bury a one-line error.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    glucast(prog_name="glucast")
