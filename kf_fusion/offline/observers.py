"""Several observers of one engine."""

from collections.abc import Callable

from kf_fusion.fusion.tracking.observer import Observer


class Observers(Observer):
    """Passes on every hook that `Observer` has, so that a new one cannot be forgotten here."""

    def __init__(self, *observers: Observer) -> None:
        self.observers = observers


def _passing_on(hook: str) -> Callable[..., None]:
    def pass_on(self: Observers, *arguments: object) -> None:
        for observer in self.observers:
            getattr(observer, hook)(*arguments)

    return pass_on


for _hook in vars(Observer):
    if _hook.startswith("on_"):
        setattr(Observers, _hook, _passing_on(_hook))
