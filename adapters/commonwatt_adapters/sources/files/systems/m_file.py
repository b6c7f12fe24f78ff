"""This module parses the part of MATLAB's language that only states data. Nothing is ever run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from commonwatt_adapters.documents.text import Malformed

TOKEN = re.compile(
    r"""(?P<skip> [^\S\n]+ | [%\#].* | \.\.\..*\n? )
      | (?P<text> (?<![\w\]})'.]) '(?:[^'\n]|'')*' | "(?:[^"\n]|"")*" )
      | (?P<word> (?:[^\s,;=\[\]{}%\#'".] | \.(?!\.\.))+ )
      | (?P<mark> [\s\S] )""",
    re.VERBOSE,
)
NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|inf|nan)", re.IGNORECASE | re.ASCII)
NAME = re.compile(r"[A-Za-z]\w*(\.[A-Za-z]\w*)*")
ENDS = ("\n", ";", ",")
NOT_RUN = "the file is read as data and never run, so load it in MATPOWER and write it out with savecase"


@dataclass(frozen=True)
class MatlabRow:
    line: int
    values: tuple[float, ...]


@dataclass(frozen=True)
class MatlabValue:
    """A value is a matrix, and a number is a matrix of one. Text and cell arrays have no rows."""

    line: int
    rows: tuple[MatlabRow, ...] = ()
    text: str = ""


# Its kind, its text and its line.
Token = tuple[str, str, int]


def assignments(text: str) -> dict[str, MatlabValue]:
    """Return the values by name without the struct's: `mpc.bus` is `bus`, as in version 1 of the format."""
    values: dict[str, MatlabValue] = {}
    tokens, struct = _tokens(text), "mpc"
    for _, word, line in tokens:
        if word in (*ENDS, "end", "endfunction"):
            continue
        if word == "return":
            break
        if word == "function" and not values:
            heading = list(iter(lambda: next(tokens, ("", "\n", 0))[1], "\n"))
            struct = next((name for name in heading if NAME.fullmatch(name)), struct)
            continue
        if not NAME.fullmatch(word) or next(tokens)[1] != "=":
            raise Malformed(f"the statement that begins with {word!r:.40} computes; {NOT_RUN}", line)
        name = word.removeprefix(f"{struct}.")
        if name in values:
            raise Malformed(f"{word} is given a second time, after line {values[name].line}", line)
        values[name] = _value(tokens, word, line)
        _, after, line = next(tokens)
        if after not in ENDS:
            raise Malformed(f"{word} is followed by {after!r:.40}, which computes; {NOT_RUN}", line)
    return values


def _tokens(text: str) -> Iterator[Token]:
    """Yield the tokens of a text, the last of which is always the end of a line."""
    line = 1
    for match in TOKEN.finditer(_without_block_comments(text) + "\n\n"):
        if match.lastgroup != "skip":
            yield match.lastgroup or "", match[0], line
        line += match[0].endswith("\n")


def _without_block_comments(text: str) -> str:
    lines, depth = text.split("\n"), 0
    for n, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            depth -= line.strip() in ("%}", "#}")
            lines[n] = ""
    return "\n".join(lines)


def _value(tokens: Iterator[Token], name: str, line: int) -> MatlabValue:
    kind, word, _ = next(tokens)
    if kind == "text":
        return MatlabValue(line, text=word[1:-1])
    if word not in ("[", "{"):
        return MatlabValue(line, (MatlabRow(line, (_number(word, name, line),)),))
    rows = _matrix(tokens, name) if word == "[" else _cells(tokens)
    if rows is None:
        raise Malformed(f"the {word} of {name} is never closed; is the file cut short?", line)
    return MatlabValue(line, rows)


def _matrix(tokens: Iterator[Token], name: str) -> tuple[MatlabRow, ...] | None:
    rows: list[MatlabRow] = []
    values: list[float] = []
    begun = 0
    for kind, word, line in tokens:
        if word in ("\n", ";", "]"):
            if values:
                rows.append(MatlabRow(begun, tuple(values)))
                values = []
            if word == "]":
                return tuple(rows)
        elif word != "," and (kind != "text" or values or rows):  # Names may be a matrix of text.
            begun = begun if values else line
            values.append(_number(word, name, line))
    return None


def _cells(tokens: Iterator[Token]) -> tuple[MatlabRow, ...] | None:
    depth = 1
    for _, word, _ in tokens:
        depth += (word == "{") - (word == "}")
        if not depth:
            return ()
        if word == "=":
            break
    return None


def _number(word: str, name: str, line: int) -> float:
    if NUMBER.fullmatch(word):
        return float(word.lower().replace("d", "e"))
    if word in ENDS:
        raise Malformed(f"{name} has no value", line)
    hint = "is a ] missing above?" if "." in word and NAME.fullmatch(word) else NOT_RUN
    raise Malformed(f"{name} holds {word!r:.40}, which is not a plain number; {hint}", line)
