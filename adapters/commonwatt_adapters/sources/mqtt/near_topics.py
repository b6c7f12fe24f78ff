"""Which of our topics a mistyped one was meant to be."""

from collections.abc import Collection
from difflib import get_close_matches
from functools import cached_property

from commonwatt.assets.settings import Renewable, ShiftableLoad, Vehicle
from commonwatt.community.members import Member
from commonwatt.settings import Settings

TOPICS = "meter", "forecast", "signal", "session", "outage", "envelope", "bid"
SIGNALS = "directrix", "import_price", "export_price", "fees"
# Comparing spellings is slow, so it is done among few names, and not for a flood of ever new topics.
MOST_NAMES, MOST_TOPICS = 2000, 1000


def slips(kind: str) -> list[str]:
    """Return the likeliest ways to mistype a topic's first level."""
    return [f"{kind}s", kind.title(), f"{kind.title()}s", kind.upper()]


class NearTopics:
    def __init__(self, community: Settings) -> None:
        self._community, self._found = community, dict[str, str]()

    def advice(self, topic: str) -> str:
        """Return a sentence's end that names the nearest valid topic. `topic` is without our prefix."""
        topic = topic[:200]
        if advice := self._found.get(topic):
            return advice
        has_time = len(self._found) < MOST_TOPICS
        advice = self._advice([level.strip().casefold() for level in topic.split("/")[:8]], has_time)
        if has_time:
            self._found[topic] = advice
        return advice

    def _advice(self, levels: list[str], has_time: bool) -> str:
        kinds = [kind for level in levels for kind in _near(level, TOPICS, has_time)][:1]
        for is_fuzzy in (False, True)[: 1 + has_time]:
            for kind in kinds or TOPICS:
                names = self._names[kind]
                for level in levels:
                    if near := _near(level, names, is_fuzzy and len(names) <= MOST_NAMES):
                        return f"did you mean {kind}/{names[near[0]]}?"
        if kinds and (example := next(iter(self._names[kinds[0]].values()), None)):
            return f"write {kinds[0]}/ and one name, as in {kinds[0]}/{example}"
        return f"the topics are {', '.join(TOPICS)}, each followed by / and one name"

    @cached_property
    def _names(self) -> dict[str, dict[str, str]]:
        """For each kind of topic, the name that is valid for each name that may be written."""
        community = self._community

        def ids(*kinds: type) -> dict[str, str]:
            return {
                name.casefold(): name for name, owner in community.by_id.items() if isinstance(owner, kinds)
            }

        lines = community.network.lines if community.network else ()
        meters = {owner.casefold(): meter for owner, meter in community.meters.items()}
        return {
            "meter": meters | {meter.casefold(): meter for meter in community.meter_ids},
            "forecast": ids(Member, Renewable, ShiftableLoad),
            "signal": {name: name for name in SIGNALS},
            "session": ids(Vehicle),
            "outage": {each.id.casefold(): each.id for each in (*community.supply, *lines)},
            "envelope": ids(Member),
            "bid": ids(Member),
        }


def _near(word: str, names: Collection[str], is_fuzzy: bool) -> list[str]:
    if word in names:
        return [word]
    return get_close_matches(word, names, 1, 0.7) if is_fuzzy else []
