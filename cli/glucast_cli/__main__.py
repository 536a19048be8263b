"""Where the `glucast` command starts."""

import sys

from glucast_cli.lean_run import run_if_asked


def main() -> None:
    run_if_asked(sys.argv[1:])
    from glucast_cli.main import main as any_command

    any_command()


if __name__ == "__main__":
    main()
