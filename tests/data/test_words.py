"""Free text in any script."""

import pandas as pd
import pytest

from sklearn_gctf.data.encoding.columns import Column, kind_of
from sklearn_gctf.data.encoding.words import words_between_spaces, words_in
from sklearn_gctf.errors import Subject
from sklearn_gctf.persistence.encoders import fields


@pytest.mark.parametrize(
    "text, words",
    [
        ("新款帐篷。Tent 3人", ["新款", "款帐", "帐篷", "tent", "人"]),
        ("ガラスの", ["ガラ", "ラス", "スの"]),
        ("กินข้าว", ["กิน", "นข้", "ข้า", "าว"]),
        ("हिन्दी किताब, काम", ["हिन्दी", "किताब", "काम"]),
        ("தமிழ் நூல்", ["தமிழ்", "நூல்"]),
        ("Cafe\u0301 CAFÉ", ["cafe", "cafe"]),
    ],
)
def test_words(text, words):
    assert words_in(text) == words


@pytest.mark.parametrize("text", ["Ünïcode naïve ½ ﬁn Straße", "Москва й Αθήνα", "שָׁלוֹם كِتَاب", "서울 한국어"])
def test_other_alphabets_keep_the_words_that_they_had(text):
    assert words_in(text) == words_between_spaces(text) != []


def test_sentences_without_spaces_are_text_and_short_labels_are_categories():
    assert kind_of(pd.Series([f"非常适合家庭使用{word}" for word in "山路帐篷徒步"])) == "text"
    assert kind_of(pd.Series(["北京市", "上海市", "广州市"])) == "categories"


def test_a_column_from_an_earlier_file_splits_as_it_did():
    texts, subject = pd.Series(["新款帐篷", "新款帐篷", "厨房食谱"], name="about"), Subject("x")
    learnt = Column.learn(subject, texts, "text")
    assert learnt.vocabulary == sorted(["新款", "款帐", "帐篷"])
    saved = fields(learnt, ("name", "kind")) | {"vocabulary": ["新款帐篷"], "weights": learnt.weights[:1]}
    assert Column(**saved).encode(subject, texts).toarray().tolist() == [[1], [1], [0]]
