"""Guess what each column of a table of attributes holds."""

from sklearn_gctf._text import choices
from sklearn_gctf.data.encoding.columns import KINDS, kind_of
from sklearn_gctf.files import lists
from sklearn_gctf.files.names import bare, declared_type
from sklearn_gctf.files.sheet import Sheet
from sklearn_gctf.understanding.guessing.naming import guess_name_column
from sklearn_gctf.understanding.inputs import columns_for
from sklearn_gctf.understanding.meaning import Meaning

_DECLARED_KINDS = {"token": "categories", "token_seq": "tags", "float": "numbers", "float_seq": "vectors"}


def settle_attributes(meaning: Meaning) -> None:
    """Find the kind of each column, and the one that only names the entities."""
    file, sheet = meaning.file, meaning.sheet
    meaning.axes = meaning.axes[:1]
    stated, others = columns_for(file, "kind"), meaning.others
    for column, kind in stated.items():
        if kind not in KINDS:
            raise file.error(
                f"{file.flag('kind', f'{column}={kind}')} is not understood.", choices(kind, KINDS), "kind"
            )
    is_unnamed = "none" in (*file.flags["names"], *file.shared["names"])
    names = next(iter(columns_for(file, "names")), None if is_unnamed else guess_name_column(sheet, others))
    if meaning.role == "names":
        names = names or next(iter(others), None)
    meaning.names = {names: 0} if names else {}

    of_numbers = set(sheet.as_stored(others).select_dtypes("number", "timedelta"))  # thousands, perhaps
    for column in others if meaning.role == "attributes" else ():
        declared = _DECLARED_KINDS.get(str(declared_type(column)))
        kind = stated.get(column) or declared or ("numbers" if column in of_numbers else _kind(sheet, column))
        is_lone_title = len(others) == 1 and kind == "text" and "title" in bare(column)
        if column != names or column in stated or is_lone_title:
            meaning.kinds[column] = kind
            if kind == "tags":
                meaning.joiners[column] = lists.joiner_of_tags(sheet, column)
    if not meaning.kinds:
        if names is None:
            raise file.error(
                f"{file.path} has only ids, so it says nothing about them.",
                f"Leave it out; or if its separator was missed, name it with {file.flag('sep')}.",
            )
        meaning.role = "names"


def _kind(sheet: Sheet, column: str) -> str:
    if (kind := sheet.kind(column)) != "text":
        return "dates" if kind == "dates" else "numbers"
    if doubt := sheet.doubt_of_codes(column):
        sheet.doubts.append(doubt)
    stored = sheet.as_stored([column])
    values = stored[column] if column in stored else sheet.typed(column, "text")
    kind = kind_of(values) if values.notna().any() else "categories"
    if kind not in ("categories", "text"):
        return kind
    if lists.has_vectors(sheet, column):
        return "vectors"
    return "tags" if lists.find_joiner(sheet, column) else kind
