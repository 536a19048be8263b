"""glucast's own model: an ensemble of small nets in which doses act only in their physiological direction."""
