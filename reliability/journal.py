"""Keep a method's choices, so that a resumed job makes them again, whatever the processor's rounding.

Fitting a surrogate magnifies rounding, until another processor would choose other points than those that are paid for.
"""

from collections import Counter
from collections.abc import Callable, Mapping

from cimrel.reliability.arrays import Floats


class Journal:
    """The choices under each topic are numbered. `earlier` has those of other attempts, and `write` gets new ones."""

    def __init__(
        self, earlier: Mapping[str, Floats] | None = None, write: Callable[[str, Floats], None] | None = None
    ) -> None:
        self._earlier, self._write = earlier or {}, write
        self._made = Counter[str]()

    def has_more(self, topic: str) -> bool:
        """Whether an earlier attempt made a further choice."""
        return self._next_name(topic) in self._earlier

    def settle(self, topic: str, choice: Floats) -> Floats:
        """Return the earlier attempt's choice, if it got this far. Otherwise this one is recorded, and stands."""
        name = self._next_name(topic)
        self._made[topic] += 1
        if name not in self._earlier and self._write:
            self._write(name, choice)
        return self._earlier.get(name, choice)

    def _next_name(self, topic: str) -> str:
        return f"{topic} #{self._made[topic]}"
