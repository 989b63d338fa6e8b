"""One running filter: its history, gates and heading hypotheses."""
