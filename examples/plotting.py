"""Where the examples put their plots."""

import argparse
import sys
from pathlib import Path

from matplotlib.figure import Figure


def new_figure(height: float = 6.0) -> Figure:
    return Figure(figsize=(10, height), constrained_layout=True)


def save(figure: Figure) -> None:
    """Write to the file named on the command line, or else to <script name>.png."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("plot", nargs="?", default=Path(sys.argv[0]).stem + ".png")
    path = parser.parse_args().plot
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
    print(f"Plot: {path}")
