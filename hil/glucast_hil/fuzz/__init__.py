"""A coverage-guided fuzzer for the parsers that glucast wrote, built on atheris. See docs/development.md.

    *_targets.py                       what is fuzzed, and what must hold for every input
    mutations.py                       changes to an input that keep its outer structure
    findings.py                        runs one input, and decides whether it shows a fault
    engine.py                          lets atheris choose the inputs

To add a target, write a function that yields a `FuzzTarget`, and enter it in `TARGETS`.
"""

from glucast_hil.fuzz.file_targets import bundles_target, traces_target
from glucast_hil.fuzz.http_targets import server_target
from glucast_hil.fuzz.wire_targets import events_target, receiver_target, replies_target, requests_target

# Each is a context manager, and takes a scratch folder and the files that the user gave as samples.
TARGETS = {
    "requests": requests_target,
    "events": events_target,
    "replies": replies_target,
    "receiver": receiver_target,
    "traces": traces_target,
    "bundles": bundles_target,
    "server": server_target,
}
