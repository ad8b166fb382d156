"""A file in Unicode or Windows-1252 gives the clean file's text."""

import pytest

import ecoepi

MODEL = "species: {x: 1}\ntitle: TITLE\nequations: {dx: -x*dt}\n"
FOREIGN = [
    ("cp1251", "Хищник и жертва"),
    ("cp1251", "Мир 2"),
    ("cp1253", "The case of small β"),
    ("cp1250", "Drapieżnik i ofiara"),
    ("gbk", "捕食者模型"),
    ("gbk", "模型"),
    ("cp949", "포식자 모형"),
    ("cp932", "捕食者モデル"),
    ("big5", "捕食者模型"),
    ("mac-roman", "Modèle de prédation"),
]


def load(tmp_path, raw):
    (tmp_path / "m.yaml").write_bytes(raw)
    return ecoepi.load_model(tmp_path / "m.yaml")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("title", ["−x±ẋ√≤", "Λβ≤ß·*√", "5·2", "Хищник и жертва", "捕食者模型"])
def test_formulas_and_any_script_are_read_in_every_form_of_unicode(tmp_path, encoding, title):
    assert load(tmp_path, MODEL.replace("TITLE", title).encode(encoding)).file.title == title


@pytest.mark.parametrize(("encoding", "comment"), FOREIGN)
def test_a_comment_may_be_in_any_encoding(tmp_path, encoding, comment):
    text = f"# {comment}\n" + MODEL.replace("TITLE", f"Plain  # {comment}")
    assert load(tmp_path, text.encode(encoding)).file.title == "Plain"


@pytest.mark.parametrize(
    "title",
    [
        "Modèle à deux espèces",
        "Räuber–Beute, Größe ± 5 µm",
        "¿Extinción? “Sí”",
        "Sjöfågel, ääni",
        "Étude",
    ],
)
def test_western_text_is_read_as_windows_1252(tmp_path, title):
    assert load(tmp_path, MODEL.replace("TITLE", title).encode("cp1252")).file.title == title


def test_text_that_was_pasted_from_windows_1252_into_utf_8_is_read_too(tmp_path):
    found = load(tmp_path, MODEL.replace("TITLE", "Modèle β").encode() + b"source: 1990\x961995\n")
    assert (found.file.title, found.file.source) == ("Modèle β", "1990–1995")
