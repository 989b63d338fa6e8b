"""ROS topics and messages without ROS. The nodes and the bag readers share them."""
