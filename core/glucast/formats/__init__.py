"""The file formats that glucast writes."""
