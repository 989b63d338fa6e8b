"""The filter as an rclpy node, plain or managed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.node import Node

from kf_fusion.ros.host import Host
from kf_fusion.ros.loop import Loop


class FusionNode(Node):  # type: ignore[misc]
    """The filter, for `rclpy.spin` or any executor.

    `options` are those of `rclpy.node.Node`, such as `namespace` and `parameter_overrides`.
    A parameter that cannot be used raises `SettingError`.
    """

    def __init__(self, node_name: str = "fusion_node", **options: Any) -> None:
        super().__init__(node_name, **options)
        with _destroyed_on_failure(self):
            self._host = Host(self)
            self._host.start()
        self._host.set_active(True)

    def destroy_node(self) -> None:
        self._host.stop()
        super().destroy_node()


class LifecycleFusionNode(LifecycleNode):  # type: ignore[misc]
    """`FusionNode` as a managed node.

    Once configured it follows the sensors, and while active it publishes. So the heading and the
    calibration last through a pause. Cleaning up forgets what no state file keeps.
    """

    def __init__(self, node_name: str = "fusion_node", **options: Any) -> None:
        super().__init__(node_name, **options)
        with _destroyed_on_failure(self):
            self._host = Host(self, restartable=True)
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing(service.callback)
        self.get_logger().info("unconfigured: waiting for the configure and activate transitions")

    def on_configure(self, state: Any) -> Any:
        try:
            self._host.start()
        except Exception as error:  # rclpy would drop it without a word
            self.get_logger().error(f"could not configure: {error}")
            self._host.stop()
            return TransitionCallbackReturn.FAILURE
        return super().on_configure(state)

    def on_activate(self, state: Any) -> Any:
        self._host.set_active(True)
        return super().on_activate(state)

    def on_deactivate(self, state: Any) -> Any:
        self._host.set_active(False)
        return super().on_deactivate(state)

    def on_cleanup(self, state: Any) -> Any:
        self._host.stop()
        return super().on_cleanup(state)

    def on_shutdown(self, state: Any) -> Any:
        self._host.stop()
        return super().on_shutdown(state)

    def on_error(self, state: Any) -> Any:
        self._host.stop()
        return super().on_error(state)

    def destroy_node(self) -> None:
        self._host.stop()
        super().destroy_node()

    def _refusing(self, change_state: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        """Before Kilted, rclpy ends the process when asked for a transition that does not apply."""

        def serve(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                self.get_logger().error(f"the transition is refused: {error}")
                response.success = False
                return response

        return serve


def spin_alone(node: FusionNode | LifecycleFusionNode, until: Callable[[], bool]) -> None:
    """The executable's way to spin, for a node to which nothing has been added."""
    Loop(node, node._host.dispatcher).run(until)


@contextmanager
def _destroyed_on_failure(node: Any) -> Iterator[None]:
    """A node that cannot be built must not linger in the graph of a program that carries on."""
    try:
        yield
    except Exception:
        Node.destroy_node(node)
        raise
