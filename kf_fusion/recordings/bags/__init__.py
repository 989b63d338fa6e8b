"""ROS 1 and ROS 2 bags.

rosbags decodes and writes them. The containers are walked here, because its readers refuse a
recording that was cut off, and hold an index of every message of a ROS 1 bag in memory.
"""
