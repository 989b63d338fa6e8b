"""What receivers and autopilots write. Each reader gives sheets, so a log is read as a table."""
