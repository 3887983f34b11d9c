"""The sections of a Gmsh file and the numbers in them, alike for text and binary files."""

import codecs
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_OPENING = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*(?:\n|\Z)", re.MULTILINE)


def without_mark(data: bytes) -> bytes:
    """The file without a byte-order mark, in UTF-8 if the mark says UTF-16."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def unquote(name: bytes) -> str:
    """A quoted name. Gmsh copies its bytes from the .geo file, which need not be in UTF-8."""
    name = name.strip().removeprefix(b'"').removesuffix(b'"')
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def split_sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    """The name and the contents of each `$Name ... $EndName`."""
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    position = 0
    while opening := _OPENING.search(data, position):
        name = opening[1].decode()
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise ValueError(f"it is truncated: the section ${name} has no $End{name}")
        yield name, data[opening.end() : end]
        position = end + 1


@dataclass(frozen=True)
class Format:
    """What `$MeshFormat` says. `byte_order` is "<" or ">", or None for a text file."""

    version: float
    byte_order: str | None
    size_bytes: int

    @classmethod
    def parse(cls, body: bytes) -> "Format":
        header = re.match(rb"\s*(\d+(?:\.\d+)?)\s+([01])\s+([48])[ \t\r]*\n", body)
        if not header:
            raise ValueError("$MeshFormat does not give a version, a file type and a data size")
        version = float(header[1])
        if not (2 <= version < 3 or version in (4.0, 4.1)):
            raise ValueError(f"Gmsh format {version:g} is not supported; save it as 4.1 or 2.2")
        if header[2] == b"0":
            return cls(version, None, int(header[3]))
        one = body[header.end() : header.end() + 4]
        if one not in (b"\1\0\0\0", b"\0\0\0\1"):
            raise ValueError("it is marked as binary, but $MeshFormat gives no byte order")
        return cls(version, "<" if one[0] else ">", int(header[3]))


class Numbers:
    """Reads the numbers of one section in turn, checking each count against what is left.

    A number is of kind "int", "size" (C's size_t) or "real"; only binary files tell them apart.
    """

    def __init__(self, section: str, body: bytes, form: Format) -> None:
        self.section = section
        self.binary = form.byte_order is not None
        self._position = 0
        self._body = body
        codes = {"int": "i4", "size": f"i{form.size_bytes}", "real": "f8"}
        self._types = {
            kind: np.dtype((form.byte_order or "=") + code) for kind, code in codes.items()
        }
        self._values = np.frombuffer(body, np.uint8) if self.binary else self._parse()

    def damaged(self, cause: str) -> ValueError:
        return ValueError(f"the section ${self.section} {cause}")

    def _parse(self) -> np.ndarray:
        dtype = np.int64 if self.section == "Elements" else np.float64
        # Before NumPy 2.3, text that is not a number gives a warning and a short array.
        with warnings.catch_warnings(action="error", category=DeprecationWarning):
            try:
                return np.fromstring(self._body.strip(), dtype=dtype, sep=" ")
            except (ValueError, DeprecationWarning):
                word = re.search(
                    rb"(?<!\S)(?![-+]?\d+(\.\d*)?([eE][-+]?\d+)?(?!\S))\S+", self._body
                )
                found = f" ({word[0][:30].decode(errors='replace')!r})" if word else ""
                raise self.damaged(
                    f"has text that is not a number of the right kind{found}"
                ) from None

    def _advance(self, count: int, width: int, what: str) -> np.ndarray:
        end = self._position + count * width
        if count < 0 or end > len(self._values):
            raise self.damaged(f"claims {count} {what}, which it cannot hold; it may be truncated")
        values, self._position = self._values[self._position : end], end
        return values

    def _whole(self, values: np.ndarray) -> np.ndarray:
        if values.dtype.kind == "f" and not np.all(
            (abs(values) < 2**53) & (values == values.round())
        ):
            raise self.damaged("has a count or a tag that is not a whole number")
        return values.astype(np.int64)

    def table(self, kind: str, rows: int, columns: int, what: str = "entries") -> np.ndarray:
        """The next `(rows, columns)` numbers."""
        if self.binary:
            dtype = self._types[kind]
            values = self._advance(rows, columns * dtype.itemsize, what).view(dtype)
        else:
            values = self._advance(rows, columns, what)
        values = values.reshape(rows, columns)
        return values.astype(float) if kind == "real" else self._whole(values)

    def take(self, kind: str, count: int) -> list[int]:
        """The next few whole numbers."""
        return self.table(kind, count, 1).ravel().tolist()

    def counted(self) -> list[int]:
        """A count, and then that many tags."""
        return self.take("int", self.take("size", 1)[0])

    def count_line(self) -> int:
        """The count that opens a section of format 2, which is text even in a binary file."""
        if not self.binary:
            return self.take("int", 1)[0]
        line = re.match(rb"\s*(\d{1,30})[ \r]*\n", self._body)
        if not line:
            raise self.damaged("does not start with a count")
        self._position = line.end()
        return int(line[1])

    def tagged(self, rows: int, columns: int, what: str) -> tuple[np.ndarray, np.ndarray]:
        """The next rows of one tag and `columns` reals, as `(rows,)` and `(rows, columns)`."""
        if not self.binary:
            values = self.table("real", rows, 1 + columns, what)
            return self._whole(values[:, 0]), values[:, 1:]
        record = np.dtype([("tag", self._types["int"]), ("x", self._types["real"], (columns,))])
        records = self._advance(rows, record.itemsize, what).view(record)
        return records["tag"].astype(np.int64), records["x"].astype(float)

    def rest(self) -> np.ndarray:
        """All that is left, as numbers of kind "int"."""
        left = len(self._values) - self._position
        return self.table("int", left // 4 if self.binary else left, 1).ravel()

    def line_lengths(self) -> np.ndarray:
        """How many numbers each line of a text section holds, leaving out empty lines."""
        text = np.frombuffer(b" " + self._body + b"\n", np.uint8)
        blank = text <= ord(" ")
        words = np.flatnonzero(blank[:-1] & ~blank[1:])
        lengths = np.diff(np.searchsorted(words, np.flatnonzero(text == ord("\n"))), prepend=0)
        if len(words) != len(self._values):
            raise self.damaged("has numbers that run together")
        return lengths[lengths > 0]

    def finish(self, claimed: int, found: int, what: str) -> None:
        """Check that the section held what its header claims, and nothing more."""
        if claimed != found:
            raise self.damaged(f"claims {claimed} {what} but holds {found}")
        left = self._values[self._position :]
        if len(left.tobytes().strip() if self.binary else left):
            raise self.damaged(f"holds more than the {claimed} {what} that it claims")
