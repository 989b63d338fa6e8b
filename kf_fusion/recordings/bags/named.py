"""The topics of the inputs that the setting `inputs` names."""

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.settings import Settings
from kf_fusion.recordings.bags.bag import Bag, Topic
from kf_fusion.recordings.bags.picking import BAG_TYPES
from kf_fusion.recordings.recording import RecordingError, warn_of_absence


def named_topics(bag: Bag, settings: Settings, notices: Notices) -> dict[str, Topic]:
    found = {}
    for name, kind, topic in settings.named_inputs():
        try:
            found[name] = bag.named(_resolved(topic or name, bag), BAG_TYPES[kind])
        except RecordingError as error:
            warn_of_absence(name, error, notices)
        else:
            notices.mention(f"{name}_topic", f"{name}: {found[name].name}")
    return found


def _resolved(topic: str, bag: Bag) -> str:
    """A relative name is in the node's namespace, which only the bag can show."""
    if topic.startswith("/"):
        return topic
    inside = {each.name for each in bag.topics if each.name.endswith(f"/{topic}")}
    return inside.pop() if len(inside) == 1 else topic
