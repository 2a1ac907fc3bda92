"""Recursion over shared structures, at any depth and at the cost of their distinct nodes."""

from __future__ import annotations

from collections.abc import Callable, Generator, Hashable
from typing import TypeAlias, TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

Descent: TypeAlias = Generator[Task, Outcome, Outcome]
"""A recursive function that writes `yield task` where it would call itself."""


def descend(
    step: Callable[[Task], Descent[Task, Outcome]], root: Task, key: Callable[[Task], Hashable] = id
) -> Outcome:
    """The outcome of `step` on the root. Tasks with the same key are done once."""
    done: dict[Hashable, tuple[Task, Outcome]] = {}  # holding on to a task keeps its id its own
    stack, outcome = [(root, step(root))], None
    while True:
        task, running = stack[-1]
        try:
            wanted = running.send(outcome)  # type: ignore[arg-type]
        except StopIteration as stop:
            finished: Outcome = stop.value
            stack.pop()
            if not stack:
                return finished
            done[key(task)], outcome = (task, finished), finished
        else:
            if (known := done.get(key(wanted))) is None:
                stack.append((wanted, step(wanted)))
            outcome = None if known is None else known[1]


def each(tasks: tuple[Task, ...]) -> Generator[Task, Outcome, list[Outcome]]:
    """`yield from each(tasks)` gives the outcomes of all of them."""
    outcomes = []
    for task in tasks:
        outcomes.append((yield task))
    return outcomes
