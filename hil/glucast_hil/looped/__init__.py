"""A replay in which oref0 loops the simulated person, and the daemon follows the rig's folder and a site.

    life (cached) -> pump, phone, careportal -> rig's folder, site -> daemon -> judge <- oracle

Faults change how the life is told, and never the life. docs/looped.md is the manual.
"""
