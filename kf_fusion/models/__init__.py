"""Motion and measurement models. World frames are ENU; body frames are forward, left, up."""
