"""`glucast demo --live`, which plays a simulated person through the real daemon to the real page.

    story.py         chooses the hours to play
    player.py        sends them to the daemon, faster than life
    labelled_app.py  marks the page as simulated
    demo.py          joins these to the server

The clocks are moved and the page is marked from outside, so a rig's code has no switch for either.
"""
