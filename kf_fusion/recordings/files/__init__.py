"""Tables and logs, alone or in a folder or zip, as one recording."""
