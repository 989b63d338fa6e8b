"""A replay as one web page: `history` watches the run, and `page` writes it up."""
