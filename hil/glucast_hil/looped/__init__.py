"""A replay in which oref0 doses the simulated person, and the real daemon follows the rig's folder and a site.

    ground truth -> pump, phone, careportal -> rig's folder, site -> daemon -> judge <- oracle

1. closed_loop.py simulates the person under oref0. That gives the ground truth, which truth_cache.py keeps.
2. world.py plays it back, one cycle of oref0 at a time, into the daemon's two sources: the rig's folder and a
   Nightscout site. The faults of loop_faults.py change only what those sources report, and never what happened.
3. lockstep_daemon.py lets the daemon poll one source at a time, under clocks that the replay sets.
4. oracle.py works out insulin and carbs on board from what the sources have reported (source_contents.py), and judge.py
   holds each forecast.json to that.

looped_replay.py runs these steps, and loop_verdict.py writes the result. docs/reference/replay.md is the manual.
"""
