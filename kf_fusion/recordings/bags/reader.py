"""A bag as one stream of readings."""

from collections.abc import Iterator
from pathlib import Path

from kf_fusion.fusion.health import Notices
from kf_fusion.fusion.readings import Reading
from kf_fusion.recordings.bags.bag import LINKS, Bag
from kf_fusion.recordings.bags.definitions import TRANSFORMS
from kf_fusion.recordings.bags.picking import pick_topics
from kf_fusion.recordings.recording import Recording, Topics


class BagRecording(Recording):
    """A reading arrives when the recorder received it."""

    def __init__(self, path: Path, topics: Topics, needs_gps: bool, notices: Notices) -> None:
        super().__init__(path)
        with self.resources as resources:
            self.bag = Bag(path, notices)
            resources.callback(self.bag.close)
            picked = pick_topics(self.bag, topics, needs_gps, notices)
            self.resources = resources.pop_all()
        self.files = self.bag.files
        self.sources = {name: topic.name for name, topic in picked.items()}
        leader = next(iter(picked.values()))
        self._topics = list(picked.items()) + [
            (LINKS, topic)
            for topic in self.bag.topics
            if topic.type == TRANSFORMS
            and topic.name.endswith("/tf_static")
            and leader.name.startswith(topic.name.removesuffix("tf_static"))
        ]
        self.count = sum(topic.messages for _, topic in self._topics)

    def __iter__(self) -> Iterator[tuple[int, Reading]]:
        for item in self.bag.read(self._topics):
            if type(item[1]) is list:
                yield from ((item[0], link) for link in item[1])
            else:
                yield item
