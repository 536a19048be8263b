"""A mutation fuzzer for the parsers that glucast wrote. docs/fuzzing.md describes it."""

from glucast_hil.fuzz import files, wire

TARGETS = {
    "requests": wire.requests,
    "events": wire.events,
    "replies": wire.replies,
    "receiver": wire.receiver,
    "traces": files.traces,
    "bundles": files.bundles,
}
