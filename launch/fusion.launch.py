"""The filter, for a robot whose drivers are already running."""

from kf_fusion.ros.launching import description, filter_nodes

ARGUMENTS = [("use_sim_time", "", "true follows /clock. Unset: as the parameter file says")]


def actions(context):
    return filter_nodes(context, context.launch_configurations["use_sim_time"])


def generate_launch_description():
    return description(ARGUMENTS, actions)
