"""The file formats that glucast writes: events CSV, OhioT1DM XML, forecast CSV and the daemon's store."""
