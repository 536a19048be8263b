"""What `glucast setup` does to a rig. docs/reference/service.md describes it.

The unit names the build that it runs, so replacing that one file is what moves a rig from an old install to a new one.
All that the new unit needs is on the disk before then, and nothing that the old one needs goes until the new one runs.
"""
