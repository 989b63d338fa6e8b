"""Write docs/parameters.md from the declarations: python -m scripts.parameter_reference."""

from pathlib import Path

from kf_fusion.fusion.settings import Settings, Spec

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"

_INTRODUCTION = """\
<!-- Written by python -m scripts.parameter_reference -->
# Parameters

One ROS parameter file serves `fusion_node` and the `kf_fusion` command. The defaults suit a MEMS
IMU on a vehicle; most robots set only `vehicle`, and perhaps `datum` and the mounting.

```yaml
/**:
  ros__parameters:
    vehicle: wheeled
    antenna_position: [0.3, 0.0, 1.1]
```

Noises are densities, so they hold at any sample rate. Those marked *live* can change while the node
runs.
"""
# Each holds from the named setting on, in the order of their declarations.
_HEADINGS = {
    "model": "What to run",
    "datum": "Frames",
    "accel_unit": "What the IMU sends",
    "accel_noise": "Process noise",
    "gps_sigma": "Measurement noise",
    "clock_offset": "Time and outliers",
    "planar": "For navigation stacks",
    "gps": "The receiver",
    "adaptive": "Process noise",
}


def _row(spec: Spec) -> str:
    default = f"{spec.default:g}" if isinstance(spec.default, float) else spec.default
    if isinstance(default, tuple):
        default = list(default)
    if isinstance(default, bool):
        default = str(default).lower()
    shown = f"`{default}`" if default else "unset"
    return f"| `{spec.name}` | {shown} | {spec.allowed}{'; *live*' * spec.live} | {spec.help} |\n"


def reference() -> str:
    rows, heading = dict.fromkeys(_HEADINGS.values(), ""), ""
    for name, spec in Settings.specs().items():
        heading = _HEADINGS.get(name, heading)
        rows[heading] += _row(spec)
    header = "| Name | Default | Takes | |\n|---|---|---|---|\n"
    return _INTRODUCTION + "".join(f"\n## {title}\n\n{header}{rows[title]}" for title in rows)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
