"""What the sources check their readings with."""
