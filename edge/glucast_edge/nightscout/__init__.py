"""The client of a Nightscout site, which the source and the sink share."""
