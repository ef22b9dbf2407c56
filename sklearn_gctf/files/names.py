"""What the name of a column says of it."""

import re

UNNAMED = "unnamed"
"""The name of a first column that has none, as pandas and R leave it."""

_DECLARED_TYPE = re.compile(r":(token|token_seq|float|float_seq)$")  # as RecBole writes them
_IGNORED = re.compile(rf"[\s_-]|^#(?=.)|{_DECLARED_TYPE.pattern}")
_ENDS_IN_ID = re.compile(r"(^|[\s_-])(id|code)$|(?-i:[a-z](Id|ID|Code)|[a-z]NId)$", re.IGNORECASE)
_ENTITY = re.compile(
    r"(from|to|source|target|src|dst|head|tail|user|customer|item|product|movie|film|node)(node|id|\d)*"
)
_LETTERS_FOR_NODES = set("abijuvxy")
_AMOUNT = re.compile(r"amount|price|cost|rating|stars|score|value|weight|total|quantity|qty|rate|share|percent")
_TIME = re.compile("time(stamp)?$|date|year|created|updated")


def bare(name: object) -> str:
    """Write a column's name so that "User ID", "user_id", "userId" and "user_id:token" are one."""
    return _IGNORED.sub("", str(name)).casefold()


def without_type(name: str) -> str:
    """Turn "title:token_seq" into "title"."""
    return _DECLARED_TYPE.sub("", name)


def declared_type(name: str) -> str | None:
    """Return the type that a name such as "genres:token_seq" states."""
    match = _DECLARED_TYPE.search(name)
    return match and match[1]


def is_called_id(name: str) -> bool:
    """Tell whether a name ends in the word "id" or "code"."""
    return bool(_ENDS_IN_ID.search(without_type(name)))


def names_ids(name: str) -> bool:
    """Tell whether a column is called so, or by a usual word for entities."""
    return is_called_id(name) or bool(_ENTITY.fullmatch(bare(name)))


def names_end_of_link(name: str) -> bool:
    """Tell whether a word may be the name of one end of a link."""
    return names_ids(name) or bare(name) in _LETTERS_FOR_NODES


def names_amount(name: str) -> bool:
    """Tell whether a column is called as those of prices and ratings are."""
    return bool(_AMOUNT.search(bare(name))) and not is_called_id(name)


def names_time(name: str) -> bool:
    """Tell whether a column is called as those of times are."""
    return bool(_TIME.search(bare(name)))
