"""One clock for all inputs, and when output is due."""
