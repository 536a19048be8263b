"""What the daemon adds to the forecaster's low warning: its episode, its urgency, and whether it is of the present."""
