"""A mistyped topic is answered with the valid topic that it was most likely meant to be."""

from collections.abc import Collection, Mapping
from datetime import date
from difflib import get_close_matches
from functools import cached_property

from commonwatt.community.community import Community
from commonwatt.inputs.validator import INPUT_KINDS

# Comparing spellings is slow, so it is done among few names, and not for a flood of ever new topics.
MOST_NAMES, MOST_TOPICS = 2000, 1000


class NearTopics:
    def __init__(self, community: Community, names: Mapping[str, Collection[str]]) -> None:
        """Take the valid names for each kind of input."""
        self._community, self._valid, self._advised = community, names, dict[str, str]()

    def advice(self, topic: str) -> str:
        """Return a sentence's end that names the nearest valid topic. `topic` is without our prefix."""
        topic = topic[:200]
        if advice := self._advised.get(topic):
            return advice
        may_compare = len(self._advised) < MOST_TOPICS
        advice = self._advice([level.strip().casefold() for level in topic.split("/")[:8]], may_compare)
        if may_compare:
            self._advised[topic] = advice
        return advice

    def _advice(self, levels: list[str], may_compare: bool) -> str:
        kinds = [kind for level in levels for kind in _nearest(level, INPUT_KINDS, may_compare)][:1]
        for is_fuzzy in (False, True)[: 1 + may_compare]:
            for kind in kinds or INPUT_KINDS:
                names = self._names[kind]
                for level in levels:
                    if near := _nearest(level, names, is_fuzzy and len(names) <= MOST_NAMES):
                        return f"did you mean {kind}/{names[near[0]]}?"
        if kinds and (example := next(iter(self._names[kinds[0]].values()), None)):
            return f"write {kinds[0]}/ and one name, as in {kinds[0]}/{example}"
        return f"the topics are {', '.join(INPUT_KINDS)}, each followed by / and one name"

    @cached_property
    def _names(self) -> dict[str, dict[str, str]]:
        """Return, for each kind of input, the valid name for each name that a sender may write."""
        names = {kind: {name.casefold(): name for name in valid} for kind, valid in self._valid.items()}
        for owner in self._community.by_id:
            for meter in self._community.meters_of(owner, date.max)[:1]:
                names["meter"].setdefault(owner.casefold(), meter)
        return names


def _nearest(word: str, names: Collection[str], is_fuzzy: bool) -> list[str]:
    if word in names:
        return [word]
    return get_close_matches(word, names, 1, 0.7) if is_fuzzy else []
