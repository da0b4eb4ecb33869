"""Messages whose fields can be read a column at a time, so that few of them need be built whole."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Literal, Self, overload

from streamproc.records import Value
from streamproc.support.compiled import Ints

Field = Literal["score", "time", "features", "segments", "sample_weight"]
ALONE = -1
"""The kind of a message that the columns say nothing of. It is read whole."""


class Columnar(Sequence[Value]):
    """To any other reader it is a sequence of messages. Its columns must agree with what those hold."""

    kinds: Ints
    """For each message, ALONE or a small number. Those of one kind have one `Case`."""

    @abstractmethod
    def column(self, field: Field, places: Ints) -> list[Any]:
        """That field of the standard records, or None where they lack it. No place is that of one ALONE."""

    @abstractmethod
    def whole(self, place: int) -> Value: ...

    @abstractmethod
    def part(self, span: slice) -> Self: ...

    def __len__(self) -> int:
        return len(self.kinds)

    @overload
    def __getitem__(self, which: int) -> Value: ...
    @overload
    def __getitem__(self, which: slice) -> Self: ...
    def __getitem__(self, which: int | slice) -> Value | Self:
        return self.part(which) if isinstance(which, slice) else self.whole(which)
