"""The filter's topics and services on a node, which a lifecycle node must be able to take away."""

from collections.abc import Callable
from typing import Any

from kf_fusion.ros.dispatcher import Dispatcher


class Ports:
    """Make every publisher, subscription and service through this."""

    def __init__(self, node: Any, dispatcher: Dispatcher) -> None:
        self.node = node
        self.is_active = False  # whether estimates may be published
        self._dispatcher = dispatcher
        self._destroyers: dict[Any, Callable[[Any], object]] = {}

    def publisher(self, message_type: Any, topic: str, qos: Any) -> Any:
        publisher = self.node.create_publisher(message_type, topic, qos)
        self._destroyers[publisher] = self.node.destroy_publisher
        return publisher

    def subscription(
        self, message_type: Any, topic: str, callback: Callable[[bytes], None], qos: Any
    ) -> Any:
        """To bytes: looking for a typed message builds one, even when there is none to take."""
        subscription = self._dispatcher.subscribe(message_type, topic, callback, qos)
        self._destroyers[subscription] = self._dispatcher.unsubscribe
        return subscription

    def service(self, service_type: Any, name: str, callback: Callable[[Any, Any], Any]) -> None:
        def serve(request: Any, response: Any) -> Any:
            with self._dispatcher.lock:
                return callback(request, response)

        service = self.node.create_service(service_type, name, serve)
        self._destroyers[service] = self.node.destroy_service

    def destroy(self, port: Any) -> None:
        self._destroyers.pop(port)(port)

    def destroy_all(self) -> None:
        for port in list(self._destroyers):
            self.destroy(port)
