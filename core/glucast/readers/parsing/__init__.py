"""What all readers share: opening input within limits, and parsing tables, JSON, XML, times and values."""
