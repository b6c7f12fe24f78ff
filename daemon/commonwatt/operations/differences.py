"""Two versions of a community's terms are compared here, as the plain JSON that the history keeps."""

import json
from collections.abc import Collection, Iterator, Mapping
from datetime import date
from typing import Any, Literal, NamedTuple

# An entry of a list is known by the first of these keys that tells it from the others.
NAMING_KEYS = "id", "name", "from"


class Difference(NamedTuple):
    place: str
    """The path in the configuration, such as `members[ash].left`."""
    action: Literal["added", "changed", "removed"]
    before: Any = None
    after: Any = None

    def __str__(self) -> str:
        if self.action != "changed":
            return f"{self.place} was {self.action}"
        before, after = (shown(value) or "nothing" for value in (self.before, self.after))
        return f"{self.place} was changed from {before:.60} to {after:.60}"


def shown(value: Any) -> str:
    """Return a value as a configuration could give it, without the keys that are empty."""
    value = _without_empty(value)
    return value if isinstance(value, str) else "" if value is None else json.dumps(value, ensure_ascii=False)


def _without_empty(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_empty(part) for key, part in value.items() if part not in (None, [], {})}
    return [_without_empty(part) for part in value] if isinstance(value, list) else value


def differences(before: Any, after: Any, place: str = "") -> Iterator[Difference]:
    if before == after:
        return
    # Two kinds of market or asset have other keys, which it would not help to list one by one.
    if isinstance(before, Mapping) and isinstance(after, Mapping) and before.get("kind") == after.get("kind"):
        for key in {**before, **after}:
            yield from differences(before.get(key), after.get(key), f"{place}.{key}".removeprefix("."))
    elif named := _by_name(before or [], after or []):
        old, new = named
        for name in old | new:
            entry = f"{place}[{name}]" if name else place
            if name in old and name in new:
                yield from differences(old[name], new[name], entry)
            else:
                yield Difference(entry, "added" if name in new else "removed", old.get(name), new.get(name))
    else:
        yield Difference(
            place, "added" if before is None and isinstance(after, dict) else "changed", before, after
        )


def _by_name(*lists: Any) -> list[dict[Any, Any]] | None:
    if all(isinstance(each, list) and all(isinstance(entry, dict) for entry in each) for each in lists):
        for key in NAMING_KEYS:
            if all(key in entry for each in lists for entry in each):
                named = [{entry[key]: entry for entry in each} for each in lists]
                if list(map(len, named)) == list(map(len, lists)):
                    return named
    return None


def as_listed(terms: Mapping[str, Any], removed: Collection[str]) -> dict[str, Any]:
    """Return the terms without the members who are only kept for their bills."""
    return {
        **terms,
        "members": [member for member in terms.get("members", ()) if member["id"] not in removed],
    }


def tariff_on(terms: Mapping[str, Any], day: date) -> Any:
    """Return what the terms say of the tariff of one day, without any dates."""
    tariffs, today = terms["tariff"], day.isoformat()
    begun = [tariff for tariff in tariffs if (tariff["from"] or "") <= today] or tariffs[:1]
    if not begun:
        return None
    parts = begun[-1].get("components", ())
    held = [part for part in parts if (part["from"] or "") <= today <= (part["until"] or today)]
    return begun[-1] | {"from": None, "components": [part | {"from": None, "until": None} for part in held]}
