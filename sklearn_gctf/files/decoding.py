"""Turn bytes into text."""

import codecs
import contextlib
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import chardet

from sklearn_gctf._text import quoted
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.files.options import Options

# Given more to choose from, chardet takes a short Western file for some other code page.
_ENCODINGS = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
_NAMES = {"ascii": "UTF-8", "utf-8-sig": "UTF-8", "cp1252": "Windows-1252"}
_BATCH = 2**20  # characters
_FOREIGN_WORD = re.compile(r"[^\x00-\x7f][^\s,;|\"]{0,20}")


@dataclass(frozen=True, eq=False)
class Text:
    """The content of a text file. It is decoded as it is read, since one string could take four times the memory."""

    path: str
    content: bytes
    encoding: str
    options: Options

    @classmethod
    def of(cls, path: str, content: bytes, options: Options) -> "Text":
        """Find the encoding, unless the user has named it."""
        if options.encoding:
            return cls(path, content, options.encoding, options)
        guess = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, compat_names=False)
        codec = guess["encoding"] or "ascii"  # it names none for text with control characters
        return cls(path, content, _NAMES.get(codec, codec.upper()), options)

    def open(self) -> io.TextIOWrapper:
        """Return a stream of the lines, each with its own ending, and without a byte-order mark."""
        stream = io.TextIOWrapper(io.BytesIO(self.content), self.encoding, newline="")
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        return stream

    def batches(self) -> Iterator[list[str]]:
        """Yield the lines, some thousands at a time."""
        stream = self.open()
        while lines := stream.readlines(_BATCH):
            yield lines

    def replaced(self, old: str, new: str) -> "Text":
        """Replace some characters throughout."""
        content = io.BytesIO()
        for lines in self.batches():
            content.write("".join(lines).replace(old, new).encode())
        return replace(self, content=content.getvalue(), encoding="UTF-8")

    def count_lines(self) -> int:
        """Count the lines roughly, without decoding them."""
        return max(self.content.count(b"\n"), self.content.count(b"\r"))

    def find(self, pattern: re.Pattern[str]) -> tuple[int, re.Match[str]] | None:
        """Return the first line that has a pattern, from 1, and the match."""
        n_before = 0
        for lines in self.batches():
            if pattern.search("".join(lines)):
                matches = enumerate(map(pattern.search, lines), n_before + 1)
                return next((line, match) for line, match in matches if match)
            n_before += len(lines)
        return None

    def notes(self) -> list[str]:
        """Say how it was decoded, if not in the usual way."""
        return [] if self.encoding == "UTF-8" else [f"read as {self.encoding}"]

    def doubts(self) -> list[InputWarning]:
        """Show a word of a file that is not Unicode. Any code page reads as Windows-1252, so only a person can tell."""
        if self.options.encoding or self.encoding.startswith("UTF"):
            return []
        line, match = self.find(_FOREIGN_WORD) or (1, None)
        if match is None:
            return []
        start_of_word = re.split(r"[\s,;|\"]", match.string[: match.start()][-20:])[-1]
        example = quoted([start_of_word + match[0]])
        return [
            InputWarning(
                f"{self.path} is not Unicode, and was read as {self.encoding}: line {line} has {example}.",
                f"If that is garbled, name the encoding, as in {self.options.spell('encoding', 'cp1251')}.",
                dataset=self.path,
                row=line,
                option="encoding",
            )
        ]

    @contextlib.contextmanager
    def faults_named(self) -> Iterator[None]:
        """Refuse what is no text, by its line."""
        try:
            if b"\0" in self.content and (nul := self.find(re.compile("\0"))):
                raise InputError(
                    f"{self.path}, line {nul[0]}: it has a NUL character, so it is damaged, or is no table.",
                    "Export it again as CSV, Parquet or xlsx.",
                    dataset=self.path,
                    row=nul[0],
                )
            yield
        except UnicodeError:
            line = self._first_undecodable_line()
            raise InputError(
                f"{self.path}, line {line}: this is not {self.encoding} text, or it mixes encodings.",
                f"Save it as CSV UTF-8, or name its encoding, as in {self.options.spell('encoding', 'cp1251')}.",
                dataset=self.path,
                row=line,
                option="encoding",
            ) from None

    def _first_undecodable_line(self) -> int:
        try:
            codecs.decode(self.content, self.encoding)
        except UnicodeDecodeError as error:
            return self.content[: error.start].decode(self.encoding, "replace").count("\n") + 1
        return 1
