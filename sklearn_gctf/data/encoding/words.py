"""Split free text into words, in any script."""

import functools
import itertools
import re
import unicodedata

from sklearn.feature_extraction.text import CountVectorizer

# Thai, Lao, Tibetan, Myanmar and Khmer; kana; and Chinese characters.
_WITHOUT_SPACES = re.compile(
    "([\u0e01-\u0e4e\u0e81-\u0ece\u0f40-\u0fbc\u1000-\u103f\u1780-\u17d3"
    "\u3005\u3041-\u309f\u30a1-\u30fa\u30fc-\u30ff\u3400-\u9fff\U00020000-\U0003134f]+)"
)
# From Devanagari to Khmer, and in kana, a mark is a vowel or a sound of its own. Elsewhere it is an accent.
_KEEPS_MARKS = re.compile("[\u0900-\u17ff\u3099\u309a]")
_LETTERS_A_WORD = 3  # about, where there are no spaces

words_between_spaces = CountVectorizer(strip_accents="unicode").build_analyzer()
"""The words of models that were saved before `words_in`, which gives the same for most alphabets."""


def words_in(text: str) -> list[str]:
    """Return the words in lower case, without accents. Where a script has no spaces, pairs of letters stand in."""
    if text.isascii():
        return words_between_spaces(text)
    decomposed = unicodedata.normalize("NFKD", text.lower())
    plain = "".join(sign for sign in decomposed if not unicodedata.combining(sign) or _KEEPS_MARKS.match(sign))
    words = []
    for place, run in enumerate(_WITHOUT_SPACES.split(plain)):
        if place % 2:
            letters = _patterns()[1].findall(unicodedata.normalize("NFC", run))
            words += [first + second for first, second in itertools.pairwise(letters)] or letters
        else:
            words += _patterns()[0].findall(run)
    return words


def count_words(text: str) -> float:
    """Count the words of a text, roughly."""
    if text.isascii():
        return len(text.split())
    return max(len(text.split()), sum(map(len, _WITHOUT_SPACES.findall(text))) / _LETTERS_A_WORD)


@functools.cache
def _patterns() -> tuple[re.Pattern[str], re.Pattern[str]]:
    """Return those of a word and of a letter. Python's own class of letters leaves out the combining marks."""
    marks = "".join(sign for sign in map(chr, range(0x900, 0x1800)) if unicodedata.category(sign) in ("Mn", "Mc"))
    return re.compile(rf"\w[\w{marks}]+"), re.compile(f".[{marks}]*")
