"""A bag played into the filter, on the bag's time. Both stop at the end of the bag."""

from pathlib import Path

from launch.actions import ExecuteProcess

from kf_fusion.ros.launching import description, end_with, filter_nodes

ARGUMENTS = [("bag", None, "The bag to play"), ("rate", "1.0", "Times real time")]


def actions(context):
    given = context.launch_configurations
    bag = Path(given["bag"]).expanduser()
    if not bag.exists():
        raise FileNotFoundError(f"there is no bag {given['bag']!r}: check the path")
    player = ExecuteProcess(
        # The delay lets the node start and find the player's topics.
        cmd=["ros2", "bag", "play", str(bag), "--rate", given["rate"], "--delay", "2", "--clock"],
        output="screen",
        on_exit=end_with("ros2 bag play"),
    )
    return [*filter_nodes(context, use_sim_time="true", is_on_robot=False), player]


def generate_launch_description():
    return description(ARGUMENTS, actions)
