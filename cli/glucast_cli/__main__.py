"""Where the `glucast` command starts. It imports next to nothing until Ctrl-C is taken care of."""

from glucast_cli.interrupt import exiting_on_interrupt


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its code."""
    with exiting_on_interrupt():
        from glucast_cli.main import main as run_command

        run_command()


if __name__ == "__main__":
    main()
