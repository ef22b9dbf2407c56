"""Tell which entities a column lists, from its name and its ids."""

import re
from collections.abc import Sequence

from sklearn_gctf.data.labels.ids import spelling
from sklearn_gctf.files.names import bare
from sklearn_gctf.files.sheet import Sheet

VAGUE = ANY_NODE, ANY_ROW, ANY_COLUMN = "node", "row", "column"
"""What entities are called until a file names them."""

ONE_WAY = (
    "head tail",
    "from to",
    "subject object",
    "follower followed",
    "follower followee",
    "citing cited",
    "parent child",
    "sender recipient",
    "sender receiver",
)
EITHER_WAY = ("a b", "u v", "i j", "source target", "src dst", "user friend")
_END = re.compile(r"(.+?)(?:1|2|a|b|from|to)|(?:from|to|source|target|src|dst)(.+)")
_PEOPLE = "user customer client member person people reader viewer listener buyer shopper visitor player"
_SYNONYMS = _PEOPLE, "movie film", "item product article sku", "song track"
_THINGS = " ".join([*_SYNONYMS[1:], "book game album venue"])


def entity_word(name: str) -> str:
    """Write a name so that "Movie ID", "movies" and "movie" are one."""
    word = bare(name)
    return re.sub("(ie|y)$", "i", (word.removesuffix("id") or word).removesuffix("s"))


def _is_among(name: str, words: str) -> bool:
    return entity_word(name) in map(entity_word, words.split())


def are_synonyms(name: str, other: str) -> bool:
    """Tell whether two names are usual words for the same entities, as "movieId" and "film" are."""
    is_an_item = _is_among(name, _THINGS) and _is_among(other, "item")
    return is_an_item or any(_is_among(name, words) and _is_among(other, words) for words in _SYNONYMS)


def are_unlike(name: str, other: str) -> bool:
    """Tell whether one of two names is a word for people, and the other for things."""
    return any(_is_among(a, _PEOPLE) and _is_among(b, _THINGS) for a, b in ((name, other), (other, name)))


def without_end(name: str) -> str | None:
    """Turn "film_a" or "to_film" into "film", if a name marks one end of a link."""
    match = _END.fullmatch(bare(name))
    return match and (match[1] or match[2])


def spellings_in(sheet: Sheet, column: str) -> set[str]:
    """Return a column's ids, in a form that small differences do not change."""
    return set(map(spelling, sheet.distinct(column)[1])) - {""}


def are_numbers(ids: set[str]) -> bool:
    """Tell whether ids are whole numbers, which overlap with any others by chance."""
    return 2 * sum(map(str.isdigit, ids)) > len(ids)


def are_named_as(pairs: Sequence[str], first: str, second: str) -> bool:
    """Tell whether two columns have the two names of one of some pairs, in either order."""
    return any({entity_word(first), entity_word(second)} == set(map(entity_word, pair.split())) for pair in pairs)


def list_the_same(sheet: Sheet, first: str, second: str) -> bool:
    """Tell whether two columns list the same entities: text by its overlap, and numbers by the columns' names."""
    a, b = spellings_in(sheet, first), spellings_in(sheet, second)
    ends = without_end(first), without_end(second)
    if are_named_as((*ONE_WAY, *EITHER_WAY), first, second) or (ends[0] and ends[0] == ends[1]):
        return len(a & b) > 0.05 * min(len(a), len(b))
    return not are_numbers(a) and len(a & b) > 0.3 * min(len(a), len(b))


def is_square(sheet: Sheet) -> bool:
    """Tell whether the header lists the ids of the first column."""
    header, rows = set(map(spelling, sheet.columns[1:])), spellings_in(sheet, sheet.columns[0])
    return len(header) > 1 and len(header & rows) > 0.9 * max(len(header), len(rows))


def may_be_matrix(sheet: Sheet, columns: Sequence[str]) -> bool:
    """Tell whether the first of some columns has an id for each row, and the others are numbers."""
    n_ids = len(sheet.distinct(columns[0])[1])
    others = [name for name in columns[1:][:: 1 + len(columns) // 20] if sheet.distinct(name)[1].any()]
    return n_ids > 0.9 * len(sheet) and 2 * sum(map(sheet.has_numbers, others)) > len(others) > 1
