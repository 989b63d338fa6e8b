"""A bag as one stream of readings."""

from collections.abc import Iterator
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.settings import Settings
from kf_fusion.recordings.bags.bag import LINKS, Bag
from kf_fusion.recordings.bags.definitions import TRANSFORMS
from kf_fusion.recordings.bags.named import named_topics
from kf_fusion.recordings.bags.picking import pick_topics
from kf_fusion.recordings.recording import Arrival, Recording, Topics


class BagRecording(Recording):
    """A reading arrives when the recorder received it."""

    def __init__(self, path: Path, topics: Topics, settings: Settings, notices: Notices) -> None:
        super().__init__(path)
        with self.resources as resources:
            self.bag = Bag(path, notices)
            resources.callback(self.bag.close)
            named = named_topics(self.bag, settings, notices)
            kinds = {name: kind for name, kind, _ in settings.named_inputs() if name in named}
            taken = {(kind, named[name]) for name, kind in kinds.items()}
            standard = pick_topics(self.bag, topics, settings.gps, taken, notices)
            self.resources = resources.pop_all()
        self.files = self.bag.files
        picked, self.kinds = standard | named, {name: name for name in standard} | kinds
        self.sources = {name: topic.name for name, topic in picked.items()}
        leader = next(iter(picked.values()))
        self._topics = [
            (self.kinds[name], topic, name if name in named else None)
            for name, topic in picked.items()
        ]
        self._topics += [
            (LINKS, topic, None)
            for topic in self.bag.topics
            if topic.type == TRANSFORMS
            and topic.name.endswith("/tf_static")
            and leader.name.startswith(topic.name.removesuffix("tf_static"))
        ]
        self.count = sum(topic.messages for _, topic, _ in self._topics)

    def arrivals(self) -> Iterator[Arrival]:
        for item in self.bag.read_named(self._topics):
            if type(item[1]) is list:
                yield from ((item[0], link, None) for link in item[1])
            else:
                yield item
