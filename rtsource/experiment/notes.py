"""What the operator should know of the experiment's state."""

from typing import Literal

Topic = Literal[
    "reconnection",
    "participant",
    "head position",
    "baseline's owner",
    "baseline's fit",
    "baseline's recording",
    "trials",
    "labels",
    "overlapping trials",
    "late markers",
    "waiting markers",
    "decoder",
    "evoked",
]


class Notes:
    """One sentence a topic, so that they cannot pile up."""

    def __init__(self) -> None:
        self._by_topic: dict[Topic, str] = {}

    @property
    def sentences(self) -> list[str]:
        return list(self._by_topic.values())

    def say(self, topic: Topic, sentence: str) -> None:
        self._by_topic[topic] = sentence

    def withdraw(self, *topics: Topic) -> None:
        for topic in topics:
            self._by_topic.pop(topic, None)
