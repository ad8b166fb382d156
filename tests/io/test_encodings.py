"""A file in any encoding gives the clean file's text, or a message that names the cause."""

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


@pytest.mark.parametrize(("encoding", "title"), FOREIGN)
def test_text_in_another_encoding_is_refused_with_its_name(tmp_path, encoding, title):
    with pytest.raises(ecoepi.InputError, match=rf"m.yaml:2: the encoding .*{encoding} \(.*UTF-8"):
        load(tmp_path, MODEL.replace("TITLE", title).encode(encoding))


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


def test_a_stray_byte_in_utf_8_is_named_unless_it_is_in_a_comment(tmp_path):
    raw = MODEL.replace("TITLE", "Modèle").encode()
    assert load(tmp_path, raw + b"# \x96\n").file.title == "Modèle"
    with pytest.raises(ecoepi.InputError, match=r"m\.yaml:4: the file is UTF-8, but .*stray byte"):
        load(tmp_path, raw + b"source: 1990\x961995\n")
