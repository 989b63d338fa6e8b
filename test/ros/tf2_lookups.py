"""Run by the system's Python, which has Debian's binding of the real tf2 buffer.

Reads links as JSON, in order of arrival. At each odom -> base_link it looks up map -> base_link at
that stamp, as Nav2's controller does, and writes the pose or the error.
"""

import json
import sys

import tf2_py
from geometry_msgs.msg import Quaternion, TransformStamped, Vector3
from rospy import Time


def lookups(links):
    buffer = tf2_py.BufferCore()
    for stamp_ns, parent, child, position, rotation in links:
        link = TransformStamped(child_frame_id=child)
        link.header.frame_id, link.header.stamp = parent, Time(*divmod(stamp_ns, 10**9))
        link.transform.translation = Vector3(*position)
        link.transform.rotation = Quaternion(*rotation)
        buffer.set_transform(link, "test")
        if parent != "odom":
            continue
        try:
            found = buffer.lookup_transform_core("map", "base_link", link.header.stamp).transform
        except tf2_py.TransformException as error:
            yield stamp_ns, str(error)
        else:
            p, q = found.translation, found.rotation
            yield stamp_ns, ((p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


if __name__ == "__main__":
    json.dump(list(lookups(json.load(sys.stdin))), sys.stdout)
