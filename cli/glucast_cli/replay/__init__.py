"""The work of `glucast replay`, whose options are declared in `commands/replay.py`.

It has two modes: `trace_mode` plays traces over a serial line, and `loop_mode` is `--loop`.
"""
