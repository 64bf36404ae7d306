"""Text that remembers where it came from, so that an error can point at its line and column."""

import codecs
from dataclasses import dataclass
from pathlib import Path

from waves import limits
from waves.errors import InputError

# UTF-32 first: its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_EXCERPT = 60


@dataclass(frozen=True)
class Text:
    """``value`` stands at offset ``start`` of ``document``, which the user knows as ``origin``."""

    value: str
    origin: str
    document: str
    start: int = 0

    @classmethod
    def alone(cls, value: str, origin: str) -> "Text":
        """Text that is a whole document, such as the value of an option."""
        return cls(value, origin, value)

    def part(self, begin: int, end: int | None = None) -> "Text":
        """A slice that keeps its place."""
        return Text(self.value[begin:end], self.origin, self.document, self.start + begin)

    @property
    def line(self) -> int:
        return self.document.count("\n", 0, self.start) + 1

    def error(self, message: str, offset: int = 0) -> InputError:
        """An error that shows the line, with a caret under the character at ``offset``."""
        here = self.part(offset)
        begin = self.document.rfind("\n", 0, here.start) + 1
        column = here.start - begin
        skipped = max(0, column - _EXCERPT)
        shown = self.document[begin + skipped : here.start + _EXCERPT].split("\n")[0].replace("\t", " ")
        place = f"{self.origin}, line {here.line}, column {column + 1}"
        return InputError(f"{place}: {message}\n    {shown}\n    {' ' * (column - skipped)}^")


def read_bytes(path: str | Path, limit: int) -> bytes:
    """The content of a file of at most ``limit`` bytes."""
    try:
        file = Path(path)
        limits.require_within(f"bytes in {path}", file.stat().st_size, limit)
        with file.open("rb") as stream:
            # A pipe or a device has no size to check beforehand.
            data = stream.read() if file.is_file() else stream.read(limit + 1)
    except OSError as problem:
        raise InputError(f"Cannot read {path}: {problem.strerror}.") from None
    limits.require_within(f"bytes in {path}", len(data), limit)
    return data


def marked_encoding(data: bytes) -> str:
    """The encoding that a byte-order mark or the zero bytes of UTF-16 reveal; otherwise UTF-8."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def plain_lines(text: str) -> str:
    """Text without a leading byte-order mark or a closing Ctrl-Z, and with one kind of line end."""
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
