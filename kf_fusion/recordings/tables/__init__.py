"""Tables of numbers, as loggers, scripts and spreadsheets save them."""
