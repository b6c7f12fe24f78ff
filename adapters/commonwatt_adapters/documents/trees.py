"""YAML and JSON are parsed into dictionaries, lists, text and None.

Every scalar but null stays text, for the field that takes it to convert. So `007`, `no` and `16:30` are not
taken for 7, false and 990, and `true` is not taken for 1.
"""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import yaml

from commonwatt_adapters.documents.text import Malformed

KeyPath: TypeAlias = tuple[str | int, ...]

LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
NULLS = frozenset(("", "~", "null", "Null", "NULL"))
MERGE = "<<"
MAX_DEPTH = 50
TOO_DEEP = f"the content is nested more than {MAX_DEPTH} levels deep"
# Aliases may repeat this many values for each character, so that every member can share a list of assets.
REPEATS_PER_CHARACTER = 20
BASE_REPEATS = 1_000_000

ADVICE = {
    "mapping values are not allowed": "check the indentation, and put text that holds ': ' in quotes",
    "expected key": "check the indentation and the quotes",
    "expected '-'": "check the indentation",
    "expected ':'": "write key: value, with a space after the colon",
    "expected ',' or": "is a bracket left open?",
    "end of stream": "is a quote left open?",
    "escape": "put text that holds a backslash in single quotes",
    "hexdecimal": "put text that holds a backslash in single quotes",
    "cannot start any token": "put text that begins with a sign in quotes",
}


def from_json(text: str) -> Any:
    """Parse JSON. Other text, which may yet be YAML, raises `json.JSONDecodeError`."""
    try:
        tree = json.loads(
            text,
            parse_int=str,
            parse_float=str,
            parse_constant=str,
            object_pairs_hook=_object_without_duplicates,
        )
        return _booleans_as_text(tree, 0)
    except (RecursionError, Malformed):
        from_yaml(json_as_yaml(text))  # Only this parser knows the line.
        raise Malformed("a key is given twice, or brackets are nested too deeply") from None


def json_as_yaml(text: str) -> str:
    """Return JSON as YAML with the same lines and structure. YAML allows no tabs or surrogate halves."""
    return re.sub(r"\\u[dD]", r"\\u0", re.sub("[\t\x7f-\x9f\u2028\u2029]", " ", text))


def _object_without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise Malformed("a key is given twice")
    return mapping


def _booleans_as_text(tree: Any, depth: int) -> Any:
    if isinstance(tree, bool):
        return str(tree).lower()
    if isinstance(tree, dict | list):
        if depth >= MAX_DEPTH:
            raise Malformed(TOO_DEEP)
        for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
            if type(value) is not str:
                tree[key] = _booleans_as_text(value, depth + 1)
    return tree


def from_yaml(text: str) -> Any:
    return _TreeBuilder(text).document()


def line_numbers(text: str, places: Iterable[KeyPath]) -> dict[KeyPath, int]:
    """Return the line of each path, or of the nearest enclosing one that the text spells out."""
    prefixes = {place: [place[:n] for n in range(len(place), 0, -1)] for place in places}
    builder = _TreeBuilder(text, wanted={step for paths in prefixes.values() for step in paths})
    builder.document()
    found = {
        place: [builder.lines[step] for step in paths if step in builder.lines]
        for place, paths in prefixes.items()
    }
    return {place: lines[0] for place, lines in found.items() if lines}


@dataclass
class _TreeBuilder:
    """This builds from the parser's events, as PyYAML's composer is slower and crashes on deep nesting."""

    text: str
    wanted: set[KeyPath] = field(default_factory=set)
    lines: dict[KeyPath, int] = field(default_factory=dict)
    anchors: dict[str, tuple[Any, int]] = field(default_factory=dict)
    size: int = 0

    def document(self) -> Any:
        events, tree = self._events(), None
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                following = self._value(event, events, ())
                if tree is not None and following is not None:
                    raise Malformed("a second document begins; remove the --- above it", _line(event))
                tree = following if tree is None else tree
        return tree

    def _events(self) -> Iterator[Any]:
        try:
            yield from iter(LOADER(self.text).get_event, None)
        except yaml.MarkedYAMLError as error:
            raise _syntax_error(error, self.text) from None
        except yaml.reader.ReaderError as error:
            line = self.text.count("\n", 0, self.text.find(chr(error.character))) + 1
            raise Malformed(f"the character U+{error.character:04X} is not allowed", line) from None

    def _value(self, event: Any, events: Iterator[Any], place: KeyPath) -> Any:
        kind, before = type(event), self.size
        if kind is yaml.AliasEvent:
            return self._expand_alias(event)
        if event.tag and not re.fullmatch(r"tag:yaml.org,2002:(str|int|float|bool|map|seq)", event.tag):
            raise Malformed("YAML tags are not read; put text that begins with ! in quotes", _line(event))
        self.size += 1
        value: Any
        if kind is yaml.ScalarEvent:
            value = None if event.implicit[0] and event.value in NULLS else event.value
        elif len(place) >= MAX_DEPTH:
            raise Malformed(TOO_DEEP, _line(event))
        elif kind is yaml.SequenceStartEvent:
            value = self._list(events, place)
        else:
            value = self._mapping(events, place)
        if event.anchor:
            self.anchors[event.anchor] = value, self.size - before
        return value

    def _expand_alias(self, alias: Any) -> Any:
        if alias.anchor not in self.anchors:
            cause = "this alias has no finished anchor above it; put text that begins with * in quotes"
            raise Malformed(cause, _line(alias))
        value, size = self.anchors[alias.anchor]
        self.size += size
        if self.size > BASE_REPEATS + REPEATS_PER_CHARACTER * len(self.text):
            raise Malformed("aliases of aliases repeat over a million values", _line(alias))
        return value

    def _list(self, events: Iterator[Any], place: KeyPath) -> list[Any]:
        items: list[Any] = []
        while type(event := next(events)) is not yaml.SequenceEndEvent:
            items.append(self._value(event, events, self._descend(place, len(items), event)))
        return items

    def _mapping(self, events: Iterator[Any], place: KeyPath) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        keys: dict[str, Any] = {}
        while type(key := next(events)) is not yaml.MappingEndEvent:
            if type(key) is not yaml.ScalarEvent:
                raise Malformed("a key must be plain text; is a {{placeholder}} left unfilled?", _line(key))
            if key.value in keys:
                first = _line(keys[key.value])
                raise Malformed(f"{key.value:.60} is given a second time, after line {first}", _line(key))
            keys[key.value] = key
            mapping[key.value] = self._value(next(events), events, self._descend(place, key.value, key))
        return _merged(mapping, _line(keys[MERGE])) if MERGE in keys else mapping

    def _descend(self, place: KeyPath, step: str | int, event: Any) -> KeyPath:
        place = (*place, step)
        if self.wanted and place in self.wanted:
            self.lines[place] = _line(event)
        return place


def _merged(mapping: dict[str, Any], line: int) -> dict[str, Any]:
    sources = mapping.pop(MERGE)
    for source in sources if isinstance(sources, list) else [sources]:
        if not isinstance(source, dict):
            raise Malformed(f"{MERGE} takes an alias of keys and values, such as *battery", line)
        mapping = source | mapping
    return mapping


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> Malformed:
    """Reword PyYAML's error, whose own message quotes the line and so may hold a password."""
    lines, problem = text.rstrip("\n").split("\n"), error.problem or "it cannot be read"
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    if re.match(r" *\t", lines[line - 1]):
        return Malformed("the line is indented with a tab; YAML needs spaces", line)
    if "nesting depth" in problem:
        return Malformed(TOO_DEEP, line)
    if pasted := next((n for n in range(line, 0, -1) if "\xa0" in lines[n - 1]), None):
        problem += f" (line {pasted} has a no-break space, which YAML does not count as a space)"
    begun = error.context_mark.line + 1 if error.context_mark else line
    within = f" in what begins on line {begun}" if begun < line else ""
    advice = next((f"; {advice}" for sign, advice in ADVICE.items() if sign in problem), "")
    return Malformed(f"this is not valid YAML: {problem}{within}{advice}", line)
