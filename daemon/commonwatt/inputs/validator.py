"""Every input is validated here against the community, whether a broker, a file or a service carried it."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from commonwatt.calendar import DAY_SECONDS
from commonwatt.community.members import Member
from commonwatt.inputs.messages import (
    BidMessage,
    EnvelopeMessage,
    OutageMessage,
    SeriesMessage,
    SessionMessage,
    TimedMessage,
)
from commonwatt.inputs.parsing import Describe, parse, too_far_ahead
from commonwatt.inputs.readings import ValidatedReadings, validate_readings
from commonwatt.metering.readings import MOST_KW
from commonwatt.operations.ports import FOREVER
from commonwatt.operations.records import (
    BidReceived,
    OutageReceived,
    SeriesReceived,
    SeriesTopic,
    SessionReceived,
)
from commonwatt.schema import Floats, Refused
from commonwatt.settings import Settings

# For each kind of input, this says what its name must be the id of.
SUBJECTS = {
    "meter": "meter",
    "forecast": "member, load, pv or wind",
    "signal": "signal",
    "session": "ev",
    "outage": "plant under supply and no line",
    "envelope": "member",
    "bid": "member",
}
INPUT_KINDS = tuple(SUBJECTS)
# A market takes these kinds only if it lists them.
OPTIONAL_KINDS = "envelope", "bid"
SIGNALS = "directrix", "import_price", "export_price", "fees"

PLANS_AHEAD_SECONDS = 400 * DAY_SECONDS
LONGEST_SERIES = 120_000  # This is a year in steps of five minutes.


class UnknownSubject(Refused):
    """The configuration has nothing by the name that an input is about."""


class InputValidator:
    """Each method takes a name, a message as decoded JSON and the time, and returns what is to be stored.

    It raises `Refused` with a reason for the sender if nothing of the message can be used.
    """

    def __init__(self, community: Settings, describe: Describe, more_meters: Iterable[str] = ()) -> None:
        self._market, self._describe = community.mechanism, describe
        lines = community.network.lines if community.network else ()
        members = dict.fromkeys(member.id for member in community.members)
        self._equipment = {
            name: each for name, each in community.by_id.items() if not isinstance(each, Member)
        }
        self.names: dict[str, Collection[str]] = {
            "meter": community.meter_ids.union(more_meters),
            "forecast": members | {name: None for name, each in self._equipment.items() if each.is_forecast},
            "signal": SIGNALS,
            "session": {name: None for name, each in self._equipment.items() if each.takes_sessions},
            "outage": dict.fromkeys(each.id for each in (*community.supply, *lines)),
            "envelope": members,
            "bid": members,
        }
        """The names that each kind of input may be about."""

    def require_known(self, kind: str, name: str) -> None:
        """Refuse an input by its kind and name alone, which a source may ask before it decodes anything."""
        if kind in OPTIONAL_KINDS and kind not in self._market.topics:
            raise Refused(f"the {self._market.kind} market has no use for the topic {kind!r}")
        if name in self.names[kind]:
            return
        if kind == "signal":
            raise Refused(f"there is no signal {name!r:.80}; there are {', '.join(SIGNALS)}")
        raise UnknownSubject(f"the configuration has no {SUBJECTS[kind]} {name!r:.80}")

    def readings(self, meter: str, message: Any, now: float) -> ValidatedReadings:
        """Return the valid readings beside any fault, as only an unknown meter refuses the whole message."""
        self.require_known("meter", meter)
        return validate_readings(message, now, self._describe)

    def forecast(self, name: str, message: Any, now: float) -> SeriesReceived:
        self.require_known("forecast", name)
        asset, said = self._equipment.get(name), parse(SeriesMessage, message, self._describe)
        forecast = _series("forecast", name, said, said.values, now)
        if (most := abs(forecast.values).max()) > MOST_KW:
            raise Refused(f"values has {most:g}, more than {MOST_KW // 1000} MW; a forecast is in kW")
        if asset and asset.is_weather_driven and (forecast.values <= 0).all():
            # Elsewhere production is negative, so a forecast may be written that way too.
            return forecast.model_copy(update={"values": abs(forecast.values)})
        if asset and (forecast.values < 0).any():
            raise Refused(f"values has {forecast.values.min():g}; an asset's forecast is in kW, zero or more")
        return forecast

    def signal(self, name: str, message: Any, now: float) -> SeriesReceived:
        self.require_known("signal", name)
        said = parse(SeriesMessage, message, self._describe)
        signal = _series("signal", name, said, said.values, now)
        if name == "directrix" and (least := signal.values.min()) < 0:
            raise Refused(f"values has {least:g}; a directrix is a shape of demand, zero or more")
        return signal

    def session(self, car: str, message: Any, now: float) -> SessionReceived:
        self.require_known("session", car)
        stay = parse(SessionMessage, message, self._describe)
        _require_near(stay.arrival, now)
        return SessionReceived(
            start=stay.arrival, end=stay.departure, asset=car, soc=stay.soc, target_soc=stay.target_soc
        )

    def outage(self, name: str, message: Any, now: float) -> OutageReceived:
        self.require_known("outage", name)
        said = parse(OutageMessage, message, self._describe)
        until = (said.until or FOREVER) if said.out else 0
        return OutageReceived(start=int(now), end=FOREVER, asset=name, until=until)

    def envelope(self, member: str, message: Any, now: float) -> Sequence[SeriesReceived]:
        """Return a series for each direction that the message limits."""
        self.require_known("envelope", member)
        said = parse(EnvelopeMessage, message, self._describe)
        return [_series(limit, member, said, kw, now) for limit, kw in said.limits.items()]

    def bids(self, member: str, message: Any, now: float) -> Sequence[BidReceived]:
        """Validate one bid, or a list of bids for different times."""
        self.require_known("bid", member)
        items = message if message and type(message) is list else [message]
        bids = [parse(BidMessage, item, self._describe) for item in items]
        for bid in bids:
            _require_near(bid.start, now)
            if (most := bid.curve[0].kw) > MOST_KW:
                raise Refused(f"curve has {most:g}, more than {MOST_KW // 1000} MW; a bid is in kW")
        return [
            BidReceived(start=bid.start, end=bid.start + bid.seconds, member=member, curve=bid.curve)
            for bid in bids
        ]


def _series(topic: SeriesTopic, name: str, said: TimedMessage, values: Floats, now: float) -> SeriesReceived:
    _require_near(said.start, now)
    if len(values) > LONGEST_SERIES:
        raise Refused(f"there are {len(values):,} values, more than {LONGEST_SERIES:,}; send shorter lists")
    end = said.start + said.seconds * len(values)
    return SeriesReceived(
        start=said.start, end=end, topic=topic, name=name, seconds=said.seconds, values=values
    )


def _require_near(start: int, now: float) -> None:
    if start > now + PLANS_AHEAD_SECONDS:
        raise Refused(too_far_ahead(now + PLANS_AHEAD_SECONDS))
