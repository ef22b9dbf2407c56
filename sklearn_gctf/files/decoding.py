"""Turn bytes into text."""

import codecs
import io
import re
from dataclasses import dataclass

import chardet

from sklearn_gctf._text import quoted
from sklearn_gctf.errors import InputError, InputWarning
from sklearn_gctf.files.options import Options

# Given more to choose from, chardet takes a short Western file for some other code page.
_ENCODINGS = "ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
_NAMES = {"ascii": "UTF-8", "utf-8-sig": "UTF-8", "cp1252": "Windows-1252"}
_PIECE = 2**22  # bytes
_NOT_ASCII, _WORD_BREAK = re.compile(rb"[\x80-\xff]"), re.compile(rb'[\s,;|"]')


@dataclass(frozen=True, eq=False)
class Text:
    """The content of a text file. It is held as UTF-8, since one string could take four times the memory."""

    path: str
    content: bytes
    encoding: str  # of the file
    options: Options

    @classmethod
    def of(cls, path: str, content: bytes, options: Options) -> "Text":
        """Decode a file, in the encoding that the user names or else in that which it shows."""
        codec = options.encoding or _detect(content)
        encoding = options.encoding or _NAMES.get(codec, codec.upper())
        # chardet has checked every byte, but for a last character that is cut short.
        is_ready = not options.encoding and codec in ("ascii", "utf-8") and content[-1:].isascii()
        if not is_ready:
            content = _as_utf8(path, content, encoding, options)
        text = cls(path, content.removeprefix(codecs.BOM_UTF8), encoding, options)
        if (place := text.content.find(b"\0")) >= 0:
            raise InputError(
                f"{path}, line {text.line_at(place)}: it has a NUL character, so it is damaged, or is no table.",
                "Export it again as CSV, Parquet or xlsx.",
                dataset=path,
                row=text.line_at(place),
            )
        return text

    def open(self) -> io.TextIOWrapper:
        """Return a stream of the lines, each with its own ending."""
        return io.TextIOWrapper(io.BytesIO(self.content), "utf-8", newline="")

    def line_at(self, place: int) -> int:
        """Return the line of a byte, from 1."""
        n_feeds, n_returns, n_both = (self.content.count(end, 0, place) for end in (b"\n", b"\r", b"\r\n"))
        return 1 + n_feeds + n_returns - n_both

    def notes(self) -> list[str]:
        """Say how it was decoded, if not in the usual way."""
        return [] if self.encoding == "UTF-8" else [f"read as {self.encoding}"]

    def doubts(self) -> list[InputWarning]:
        """Show a word of a file that is not Unicode. Any code page reads as Windows-1252, so only a person can tell."""
        if self.options.encoding or self.encoding.startswith("UTF") or not (match := _NOT_ASCII.search(self.content)):
            return []
        place, line = match.start(), self.line_at(match.start())
        before = _WORD_BREAK.split(self.content[max(place - 20, 0) : place])[-1]
        word = before + _WORD_BREAK.split(self.content[place : place + 40])[0]
        return [
            InputWarning(
                f"{self.path} is not Unicode, and was read as {self.encoding}: line {line} has "
                f"{quoted([word.decode(errors='ignore')])}.",
                f"If that is garbled, name the encoding, as in {self.options.spell('encoding', 'cp1251')}.",
                dataset=self.path,
                row=line,
                option="encoding",
            )
        ]


def _detect(content: bytes) -> str:
    guess = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, compat_names=False)
    return guess["encoding"] or "utf-8-sig"  # it names none for text with control characters


def _as_utf8(path: str, content: bytes, encoding: str, options: Options) -> bytes:
    decoder, recoded = codecs.getincrementaldecoder(encoding)(), io.BytesIO()
    try:
        for start in range(0, len(content), _PIECE):
            is_last = start + _PIECE >= len(content)
            recoded.write(decoder.decode(content[start : start + _PIECE], is_last).encode())
    except UnicodeError as error:
        before = content[: start + getattr(error, "start", 0)]
        line = before.decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding} text, or it mixes encodings.",
            f"Save it as CSV UTF-8, or name its encoding, as in {options.spell('encoding', 'cp1251')}.",
            dataset=path,
            row=line,
            option="encoding",
        ) from None
    return recoded.getvalue()
