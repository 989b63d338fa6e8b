"""The simulator and the filter, on simulated time. Both stop at the end of the drive."""

from kf_fusion.ros.launching import CONFIG, description, filter_nodes, find_file, our_node

ARGUMENTS = [
    ("params_file", "nav_2d", "The filter's parameter file, or a preset"),
    ("scenario_file", "figure_eight", "The simulator's parameter file, or a preset"),
    ("datum", "[47.4, 8.5, 450.0]", "The scenario's origin, so that map matches ground_truth"),
    ("real_time_factor", "1.0", "Simulated seconds in a real second"),
]


def actions(context):
    given = context.launch_configurations
    scenario = find_file("scenario_file", given["scenario_file"], CONFIG / "sim")
    # The node takes a number as text too, and says what is wrong with anything else.
    pace = {"real_time_factor": given["real_time_factor"]}
    playing = {"publish_clock": True, "wait_for_subscribers": 1, **pace}
    simulator = our_node(context, "sim_node", [scenario, playing])
    return [*filter_nodes(context, use_sim_time="true", is_on_robot=False), simulator]


def generate_launch_description():
    return description(ARGUMENTS, actions)
