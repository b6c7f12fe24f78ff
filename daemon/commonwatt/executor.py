"""An executor may spread work over processes or machines. The adapters decide where it runs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


class Executor(Protocol):
    def __call__(self, work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
        """Work like `map`. The function, tasks and results must pickle, and tasks must be independent.

        Workers begin at the call, so several calls can be under way before any result is asked for.
        """


def run_serially(work: Callable[[Task], Result], tasks: Sequence[Task], /) -> Iterator[Result]:
    """Run the tasks one after another in this process, each when its result is asked for."""
    return map(work, tasks)


def in_chunks(sized: Iterable[tuple[Task, int]], most: int) -> list[list[Task]]:
    """Group the tasks in order into chunks of size `most` or less. A larger task is a chunk of its own."""
    chunks, filled = list[list[Task]](), 0
    for task, size in sized:
        if not chunks or filled + size > most:
            chunks.append([])
            filled = 0
        chunks[-1].append(task)
        filled += size
    return chunks
