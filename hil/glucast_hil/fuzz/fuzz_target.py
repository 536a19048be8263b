"""What the fuzzer needs to know about a parser."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable, NamedTuple

from glucast_hil.fuzz.mutations import ByteMutator


class FuzzTarget(NamedTuple):
    """A parser, with inputs to start from and a way to change them.

    Attributes:
        seeds: Valid inputs.
        mutate: Gives a changed copy of an input. It keeps the outer structure, such as CRCs, most of the time.
        run: Passes an input to the parser, and asserts what must hold. A `GlucastError` is a proper refusal, and any
            other error is a finding.
        covered_modules: The modules and packages whose coverage guides the search, by their dotted names.
    """

    seeds: Sequence[bytes]
    mutate: Callable[[ByteMutator, bytes], bytes]
    run: Callable[[bytes], object]
    covered_modules: Sequence[str] = ()
