"""What the columns of a table mean, whichever program wrote it."""
