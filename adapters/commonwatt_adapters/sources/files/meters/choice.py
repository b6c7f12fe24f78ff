"""This module chooses the channels that are the import and the export of a connection."""

import numpy as np

from commonwatt.schema import Refused
from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.meters.channels import Channel, flow_above, unit_above
from commonwatt_adapters.sources.files.meters.columns import MeterTable
from commonwatt_adapters.sources.files.meters.hints import Hints

VALUE = words.Vocabulary(
    "value wert valeur valor waarde vaerdi varde verdi wartosc hodnota", "arvo state amount"
)
# Between these, values that keep rising could be either.
USUAL_INTERVAL_KWH, LEAST_REGISTER_KWH = 3, 50


class NoEnergy(Refused):
    """These rows have no readings of electricity, though the file's other meters or sheets may have some."""


def choose(table: MeterTable, offered: list[Channel], hints: Hints, notes: list[str]) -> dict[Channel, str]:
    """Return the channels to read, each with its flow: import, export, net, load or pv."""
    filled = [channel for channel in offered if not np.isnan(channel.values).all()]
    reasons = {channel: words.other_in(channel.name) for channel in filled}
    # A gas meter's export gives each volume again in kWh.
    volumes = {(c.numbers, c.flow) for c in filled if c.flow and "m3" in words.folded(c.label)}
    reasons |= {c: "not electricity" for c in filled if (c.numbers, c.flow) in volumes}
    if hints.column:
        picked = [channel for requested in hints.column for channel in named(table, offered, requested)]
        chosen = _by_flow(table, list(dict.fromkeys(picked)), hints, notes, all_count=True)
    elif table.is_plain:
        chosen = _plain_channels(table, offered)
    elif active := [c for c in filled if not reasons[c]] or [c for c in filled if words.REMAINDER(c.name)]:
        chosen = _by_flow(table, _headed_as_energy(active), hints, notes, all_count=False)
        chosen |= _substitutes(chosen, active)
    else:
        found = "".join(f"; {channel.name!r} is {reason}" for channel, reason in list(reasons.items())[:5])
        advice = "name a column with --column, or give --as prices" if found else "its rows are all blank"
        raise NoEnergy(f"{table.place} has no readings of electricity{found}; {advice}")
    left = [f"{c.name!r} ({reasons[c] or 'not needed'})" for c in filled if c not in chosen]
    if left:
        notes.append(f"Left out: {', '.join(left[:12])}{', and more' * (len(left) > 12)}.")
    return chosen


def named(table: MeterTable, offered: list[Channel], requested: str) -> list[Channel]:
    """Return the channels that a value of `--column` names.

    It is matched with the whole name, then with the name without its unit, and then with a part of the name.
    """
    text = words.folded(requested)
    for fits in (
        lambda c: text in (words.folded(c.name), words.folded(c.numbers.column.name), words.folded(c.label)),
        lambda c: words.folded(c.name.split("[")[0]) == text,
        lambda c: text in words.folded(c.name),
    ):
        found = list(filter(fits, offered))
        if len({channel.numbers for channel in found}) == 1:
            return found
    cause = "fits several columns" if found else "is no column of numbers"
    raise table.fault(f"--column {requested!r} {cause}; choose from {listed(found or offered)}")


def listed(channels: list[Channel]) -> str:
    return ", ".join(repr(channel.name) for channel in channels[:25])


def kind_of(channel: Channel, peers: list[Channel], table: MeterTable, hints: Hints) -> str:
    """Return what a channel's values are: `energy`, `register` or `power`."""
    unit = hints.unit or channel.unit or unit_above(table)
    if not unit.endswith("h") if unit else words.POWER(channel.name):
        return "power"
    if hints.values or table.is_plain or table.by_day:
        return "register" if hints.values == "registers" else "energy"
    if channel.counts_up is None:  # A tariff that was not in use stands still.
        high = np.nanmax(channel.values, initial=0) > 0
        moving = [peer for peer in peers if peer.counts_up is not None and not words.other_in(peer.name)]
        alike = [kind_of(peer, peers, table, hints) == "register" for peer in moving]
        stands = words.REGISTER(channel.name) or (any(alike) and (high or all(alike)))
        return "register" if stands else "energy"
    if not channel.counts_up or words.REGISTER(channel.name):
        return "register" if channel.counts_up else "energy"
    counting = [peer for peer in peers if peer.counts_up]
    kwh = max(np.nanmax(c.values) * words.KILO[hints.unit or c.unit or "kWh"] for c in counting)
    if USUAL_INTERVAL_KWH < kwh < LEAST_REGISTER_KWH:
        cause = f"{channel.name!r} keeps rising, as a new meter's register would"
        raise table.fault(f"{cause}; say --values registers or --values intervals")
    return "register" if kwh >= LEAST_REGISTER_KWH else "energy"


def _plain_channels(table: MeterTable, offered: list[Channel]) -> dict[Channel, str]:
    def find(flow: str) -> list[Channel]:
        found = [c for c in offered if "".join(filter(str.isalpha, c.name.lower())) == f"{flow}kwh"]
        if found[1:]:
            raise table.fault(f"there are two columns {flow}_kwh; remove or rename one")
        return found

    chosen = {channel: flow for flow in ("import", "export") for channel in find(flow)}
    chosen = chosen or {channel: flow for flow in ("load", "pv") for channel in find(flow)}
    if not chosen:
        raise NoEnergy(f"{table.place} has no readings: its rows are all blank")
    return chosen


def _by_flow(
    table: MeterTable, active: list[Channel], hints: Hints, notes: list[str], *, all_count: bool
) -> dict[Channel, str]:
    def having(flow: str | None) -> list[Channel]:
        return [channel for channel in active if channel.flow == flow]

    def best(channels: list[Channel]) -> list[Channel]:
        return channels if all_count or not channels else _preferred(table, channels, active, hints)

    neutral = having(None)
    drawn = having("import") or having("use")
    fed = having("export") or having("made") or having("pv")
    if drawn and not having("export"):
        # A header such as `consumption` may stand above the rows of both directions.
        handed = [
            c for c in having("use") if words.DELIVERY(c.label) and (having("import") or c.follows_the_sun)
        ]
        fed = [channel for channel in neutral if words.DELIVERY(channel.name)] or handed or fed
        drawn, neutral = ([channel for channel in some if channel not in fed] for some in (drawn, neutral))
    if hints.direction:
        own = {"import": drawn, "export": fed, "net": having("net")}[hints.direction]
        if not own and not neutral and drawn and fed:
            raise table.fault(
                f"the file has both directions, so --direction {hints.direction} needs --column"
            )
        return dict.fromkeys(best(active if all_count else own or neutral or active), hints.direction)
    if having("net") and not (having("import") or (drawn and having("export"))) and not (drawn and not fed):
        return dict.fromkeys(best(having("net")), "net")
    if neutral and (all_count or not drawn):
        above = None if drawn or fed else flow_above(table)
        if above == "unclear":
            cause = "the lines above the header speak of both directions"
            raise table.fault(f"{cause}; say --direction import or --direction export")
        neutral = best(neutral)
        if not (above or drawn or fed) and all(channel.follows_the_sun for channel in neutral):
            cause = f"{listed(neutral)} names no direction, and is next to nothing at night, like solar power"
            raise table.fault(f"{cause}; say --direction export or --direction import")
        how = (
            "by the lines above the header"
            if above
            else "as it names no direction (--direction overrules that)"
        )
        notes.append(f"{listed(neutral)} is taken as {above or 'import'}, {how}.")
        return dict.fromkeys(best(drawn) + neutral, above or "import") | dict.fromkeys(best(fed), "export")
    drawn, fed = best(drawn), best(fed)
    if drawn and fed and drawn[0].flow == "use" and all(words.SOLAR(c.name) and c.flow == "pv" for c in fed):
        return dict.fromkeys(drawn, "load") | dict.fromkeys(fed, "pv")
    return dict.fromkeys(drawn, "import") | dict.fromkeys(fed, "export")


def _headed_as_energy(active: list[Channel]) -> list[Channel]:
    """Return the channels whose own heading suggests energy, since ids and row counters are numbers too."""
    for tests in (words.flow_in, words.unit_in, words.ENERGY, words.REGISTER), (VALUE, words.TARIFF):
        if likely := [c for c in active if any(says(c.numbers.column.name) for says in tests)]:
            return likely
    return active


def _substitutes(chosen: dict[Channel, str], active: list[Channel]) -> dict[Channel, str]:
    """Return the channel of substitute values, which some grid operators keep beside the measured ones."""
    spare = [channel for channel in active if channel not in chosen and words.SUBSTITUTE(channel.name)]
    if len(chosen) != 1 or len(spare) != 1 or not _are_disjoint([*chosen, *spare]):
        return {}
    ((main, flow),) = chosen.items()
    spare[0].unit = spare[0].unit or main.unit
    return {spare[0]: flow}


def _preferred(
    table: MeterTable, candidates: list[Channel], peers: list[Channel], hints: Hints
) -> list[Channel]:
    """Choose among several channels in one direction: the total, or else tariffs that add up.

    Energy goes before registers, and those before power, but a channel that is mostly blank has no say.
    """
    kinds = {channel: kind_of(channel, peers, table, hints) for channel in candidates}
    fullest = max(np.sum(~np.isnan(channel.values)) for channel in candidates)
    dense = [c for c in candidates if 2 * np.sum(~np.isnan(c.values)) >= fullest]
    kind = min((kinds[channel] for channel in dense), key=["energy", "register", "power"].index)
    candidates = [channel for channel in candidates if kinds[channel] == kind]
    totals = [c for c in candidates if words.TOTAL(c.name) and not words.TARIFF(c.name)]
    tariffs = [c for c in candidates if words.TARIFF(c.name)]
    if any(np.nansum(c.values) for c in tariffs):  # A meter with tariffs may leave the total at zero.
        unused = [c for c in totals if not np.nansum(c.values)]
        candidates, totals = ([c for c in some if c not in unused] for some in (candidates, totals))
    others = [c for c in candidates if c not in tariffs]
    if len(totals) == 1 or len(candidates) == 1:
        return totals or candidates
    if not others or _are_disjoint(candidates):
        return candidates
    full = [channel for channel in candidates if channel in dense]
    if len(full) == 1 and len({channel.name for channel in candidates}) == 1:  # The others sum it up.
        return full
    moving = [channel for channel in candidates if np.nansum(abs(channel.values))]
    if len(moving) == 1 and moving[0].flow:  # Neutral columns could be one for each direction.
        return moving
    if all(channel.rows is candidates[0].rows for channel in candidates):
        sums = np.array([np.nansum(channel.values) for channel in candidates])
        if np.isclose(2 * sums.max(), sums.sum(), rtol=1e-3) and (len(candidates) > 2 or len(others) == 1):
            return [candidates[int(sums.argmax())]]
        if np.isclose(sums, sums[0], rtol=1e-6).all():
            return candidates[:1]
    advice = "choose with --column, which may be given several times to add columns up"
    raise table.fault(f"the readings could be in {listed(candidates)}; {advice}")


def _are_disjoint(candidates: list[Channel]) -> bool:
    """Return whether no time has a value in two channels, as with measured values and their substitutes."""
    times = [np.unique(c.timeline.first.wall(c.rows[~np.isnan(c.values)])) for c in candidates]
    return len(np.unique(np.concatenate(times))) == sum(map(len, times))
