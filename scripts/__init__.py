"""Tools for working on kf_fusion. They are not installed with it."""
