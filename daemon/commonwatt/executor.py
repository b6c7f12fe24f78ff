"""Work that may be spread over processes or machines. The adapters decide where it runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class Executor(Protocol):
    def __call__(self, work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
        """Like `map`. All three must pickle, and a result must depend on its own task alone.

        Workers begin at the call, so several calls can be under way before any result is asked for.
        """


def in_turn(work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
    return map(work, tasks)


def in_chunks(sized: Iterable[tuple[Task, int]], most: int) -> list[list[Task]]:
    """In order, each chunk filled up to a size of `most`. A larger piece of work is a chunk of its own."""
    chunks, filled = list[list[Task]](), 0
    for task, size in sized:
        if not chunks or filled + size > most:
            chunks.append([])
            filled = 0
        chunks[-1].append(task)
        filled += size
    return chunks
