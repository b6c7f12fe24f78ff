"""This module finds the key that each heading of a sheet means."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, lru_cache

from commonwatt_adapters.sources.files.meters import words
from commonwatt_adapters.sources.files.spreadsheets.keys import KeySteps, SheetKey
from commonwatt_adapters.sources.files.spreadsheets.subjects import SheetSubject

UNIT_WORD = r"(?:%|[€$£¢]|(?:ct|cents?|rp|eur|euro|usd|gbp|chf|[km]wh|month|monat|year|jahr|day|tag)\b)"
PER = r"(?: ?/ ?|[ _](?:per|pro)[ _])"
UNIT = re.compile(
    rf"\s*[(\[](.*)[)\]]$|[\s_,]+((?:(?:in|per|pro)[ _])?{UNIT_WORD}(?:{PER}{UNIT_WORD})?)$", re.IGNORECASE
)
NEAR_MISS = 0.8
TO_IGNORE = "or begin the heading with # to have it ignored"


@dataclass(frozen=True)
class Heading:
    text: str
    key: SheetKey | None = None
    unit: str = ""
    """What follows the name, such as `ct/kWh`."""
    problem: str = ""
    """Why the column can be neither read nor ignored."""
    resembles: SheetKey | None = None
    """The key that an unknown heading is a near miss of."""


def read_headings(texts: Sequence[str], subject: SheetSubject) -> list[Heading]:
    """Return the meaning of each heading in a row.

    A key of a list's items may go without the list's name, as `peak_kw` does after `asset`. It then belongs
    to the nearest list on its left that has such a key.
    """
    texts = [" ".join(text.split()) if "\n" in text else text for text in texts]
    whole = [_whole_key(text, subject) for text in texts]
    headings: list[Heading] = []
    for text, key in zip(texts, whole, strict=True):
        taken = [heading.key for heading in headings if heading.key]
        is_free = key not in taken and not any(
            k == key and t != text for t, k in zip(texts, whole, strict=True)
        )
        beside = [*reversed(taken), *([] if key else filter(None, whole))]
        inner = _key_beside(text, beside, taken, subject)
        if key and inner and len(key.path) == 1 and is_free and key.type == "date":
            own = f"{key.heading} in a column before those of {inner.lists[0][0]}"
            headings.append(
                Heading(text, problem=f"it could mean two dates; write {inner.heading}, or {own}")
            )
        elif chosen := (key if key and len(key.path) == 1 and is_free else inner or key):
            headings.append(_known(text, chosen, headings))
        else:
            headings.append(_unknown(text, subject))
    return headings


def count_known(texts: Sequence[str], subject: SheetSubject) -> int:
    """Return how many cells of a row name a key by themselves. This is quick enough to try on every row."""
    return sum(bool(_whole_key(text, subject)) for text in texts if text[:1].isalpha() and len(text) < 200)


def may_repeat(key: SheetKey) -> bool:
    """A member's metering points may stand in several columns, or several in one cell."""
    return key.is_shorthand and key.path[:-1] in key.lists


def normalised(text: str) -> str:
    return "".join(filter(str.isalnum, words.folded(text)))


def _known(text: str, key: SheetKey, earlier: list[Heading]) -> Heading:
    twin = next((heading for heading in earlier if heading.key == key), None)
    if twin and not may_repeat(key):
        return Heading(
            text, problem=f"it means {key.heading}, as {twin.text!r} does; rename one, {TO_IGNORE}"
        )
    return Heading(text, key, "" if text == key.heading else _split_unit(text)[1])


def _split_unit(text: str) -> tuple[str, str]:
    found = UNIT.search(text)
    return (text[: found.start()], found[1] or found[2] or "") if found else (text, "%" * text.endswith("%"))


def _names(text: str) -> tuple[str, ...]:
    """Return a heading normalised with its unit and without, or nothing if it is a comment."""
    return () if text.startswith("#") else (normalised(text), normalised(_split_unit(text)[0]))


@lru_cache(maxsize=1024)
def _whole_key(text: str, subject: SheetSubject) -> SheetKey | None:
    """Return the key that a heading names without help from its neighbours."""
    whole, _ = _spellings(subject)
    for key in subject.keys:
        if key.is_named and text.startswith(f"{key.heading}."):
            return key.named(text.removeprefix(f"{key.heading}."))
    name = _split_unit(text)[0]
    if found := next((whole[each] for each in _names(text) if each in whole), None):
        return found.named(name) if found.is_named else found
    for cut in re.finditer(r"\s*[.:_-]\s*|\s+|(?=\d$)", name) if _names(text) else ():
        found, rest = whole.get(normalised(name[: cut.start()])), name[cut.end() :]
        if found and found.is_named and rest:
            return found.named(rest)
        if found and may_repeat(found) and (rest.isdecimal() or words.flow_in(rest)):
            return found
    return None


def _key_beside(
    text: str, neighbours: list[SheetKey], taken: list[SheetKey], subject: SheetSubject
) -> SheetKey | None:
    _, short = _spellings(subject)
    fitting = [key for name in _names(text) for key in short.get(name, ()) if key not in taken]
    lists = [each for neighbour in neighbours for each in reversed(neighbour.lists)]
    within = (key for each in lists for key in fitting if key.lists[-1:] == (each,))
    return next(within, None) or next((k for each in lists for k in fitting if each in k.lists), None)


def _unknown(text: str, subject: SheetSubject) -> Heading:
    """Return a heading that names no key. It is ignored, unless it may have been meant as one."""
    whole, short = _spellings(subject)
    if not any(names := _names(text)):
        return Heading(text)
    if fitting := dict.fromkeys(key for name in names for key in short.get(name, ())):
        meant = " or ".join(key.heading for key in fitting if key.type not in ("text", "date", "time"))
        return Heading(text, problem=meant and f"it needs its full name; write {meant}, {TO_IGNORE}")
    known = {name: keys[0] for name, keys in short.items() if len(name) > 5} | whole
    near = [each for name in names for each in get_close_matches(name[:60], known, 1, NEAR_MISS)]
    near += [each for each in known if len(each) == len(names[0]) > 2 and sorted(each) == sorted(names[0])]
    if near:
        advice = f"write {known[near[0]].heading} if that is meant, {TO_IGNORE}"
        return Heading(text, problem=f"there is no such column; {advice}", resembles=known[near[0]])
    if subject.billed(text):
        advice = f"use one of {', '.join(dict.fromkeys(key.path[0] for key in subject.keys))}, {TO_IGNORE}"
        return Heading(text, problem=f"there is no such column, and it may bear on bills; {advice}")
    return Heading(text)


@cache
def _spellings(subject: SheetSubject) -> tuple[dict[str, SheetKey], dict[str, list[SheetKey]]]:
    """Return the keys by each normalised spelling of their whole path, and by each of its ends."""

    def spelled(path: KeySteps) -> set[str]:
        if not path:
            return {""}
        step = normalised(path[-1])
        forms = {step, step.removesuffix("s"), {"until": "to", "to": "until"}.get(step, step)}
        synonyms = map(normalised, subject.synonyms.get(".".join(path), "").split(","))
        return {above + form for above in spelled(path[:-1]) for form in forms} | {*filter(None, synonyms)}

    whole: dict[str, SheetKey] = {}
    short: dict[str, list[SheetKey]] = defaultdict(list)
    for key in subject.keys:
        for name in spelled(key.path) | (spelled(key.path[:-1]) if key.is_shorthand else set()):
            whole.setdefault(name, key)
        for first in range(1, len(key.path)):
            steps = [normalised(step) for step in key.path[first:]]
            for name in {"".join(steps), "".join([steps[0].removesuffix("s"), *steps[1:]])}:
                short[name].append(key)
    short["to"] += short["until"]
    # A key's own name always means that key, whatever it may be a synonym of.
    return whole | {normalised(key.heading): key for key in subject.keys}, dict(short)
