"""`python -m glucast_hil.boards NAME ARGUMENT...` runs an emulated ARM board's Python with those arguments."""

from __future__ import annotations

import os
import sys

from glucast.errors import GlucastError
from glucast_hil.targets.emulated_boards import prepare_board


def main() -> None:
    """Replace this process with the board's Python, or exit 2 if the board cannot be built."""
    name = sys.argv[1] if len(sys.argv) > 1 else ""
    try:
        python = prepare_board(name)
    except GlucastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    os.execv(python[0], [*python, *sys.argv[2:]])


if __name__ == "__main__":
    main()
