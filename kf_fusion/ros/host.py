"""What the plain and the lifecycle node share: parameters, and a filter that comes and goes."""

from typing import Any

from kf_fusion.fusion.settings import Settings
from kf_fusion.ros import parameters
from kf_fusion.ros.dispatcher import Dispatcher
from kf_fusion.ros.fusion import Fusion
from kf_fusion.ros.ports import Ports


class Host:
    """With `restartable`, parameters may be set while there is no filter, live or not."""

    def __init__(self, node: Any, restartable: bool = False) -> None:
        self._node = node
        self._fusion: Fusion | None = None
        self._settings = parameters.declare(node, Settings(), restartable)
        self.dispatcher = Dispatcher(node, self._beat)
        self._ports = Ports(node, self.dispatcher)
        parameters.follow(node, self._settings, self._apply)

    def start(self) -> None:
        """A new filter, which reads the sensors but publishes no estimate until it is active."""
        with self.dispatcher.lock:
            self._fusion = Fusion(self._ports, self.dispatcher, self._settings)

    def set_active(self, is_active: bool) -> None:
        with self.dispatcher.lock:
            self._ports.is_active = is_active
            if self._fusion and not is_active:
                self._fusion.pause()

    def stop(self) -> None:
        """Save the state, and drop the filter with its topics and services."""
        with self.dispatcher.lock:
            if self._fusion:
                self._fusion.close()
            self._fusion, self._ports.is_active = None, False
            self._ports.destroy_all()
            parameters.show_list(self._node, "datum", self._settings.datum)

    def _apply(self, settings: Settings) -> None:
        with self.dispatcher.lock:
            if self._fusion:
                self._fusion.update_settings(settings)
            self._settings = settings

    def _beat(self) -> None:
        if self._fusion:
            self._fusion.beat()
