"""A mutation fuzzer for the parsers that glucast wrote. docs/fuzzing.md describes it."""
