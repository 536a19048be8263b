"""The `pack` command, which builds the one archive that a rig needs."""

from __future__ import annotations

from pathlib import Path

import click

from glucast_cli import options
from glucast_cli.commands.convert import bundle_path, show_step
from glucast_cli.outputs import check_output
from glucast_convert.packing.ports import PORTS
from glucast_convert.targets import TARGETS


@click.command("pack")
@click.option("--target", type=click.Choice(list(PORTS)), required=True, help="The board that will run it.")
@click.option("-o", "--output", type=options.PATH, required=True, metavar="FILE.tar.gz", help="The archive to write.")
@click.option("--model", type=options.PATH, metavar="BUNDLE", help="A model to put in it, which setup then uses.")
@click.option("--mirror", metavar="URL", help="A Debian mirror, if not the one in this computer's apt settings.")
@options.as_json
def command(target: str, output: Path, model: Path | None, mirror: str | None, as_json: bool) -> None:
    """Build an archive for a rig, with its own Python.

    It unpacks anywhere as glucast/, runs as glucast/bin/glucast, and needs only the rig's kernel and sh. Building it
    needs Debian or Ubuntu, but not root. Downloads are verified, and kept in ~/.cache/glucast.
    """
    from glucast_convert.packing.archive import pack

    model = bundle_path(model) if model else None
    check_output(output, model)
    archive = pack(target, output, model, mirror, show_step)
    if as_json:
        options.echo_json({"output": str(output), "target": target, **archive._asdict()})
        return
    for note in archive.notes:
        click.echo(note)
    sizes = f"{archive.size_bytes / 1e6:.1f} MB, and {archive.unpacked_bytes / 1e6:.0f} MB unpacked"
    click.echo(f"Wrote {output} for {TARGETS[target].description}: {sizes}.")
