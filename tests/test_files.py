"""Text comes back as it was typed, however an editor or a spreadsheet saved it."""

import pytest

from mlsa import files

MARKED = ("utf-8-sig", "utf-16", "utf-32")
NUMBERS = "-35.98;14.90;132.97\n"
TEXTS = [
    "a",
    "é\n1\n",
    "prix €\n2,5\n",
    "ÅÄÖ;½\n1;2\n",
    "# coding: latin-1\nnaïve: 1\n",
    "a–b;Zürich\n" + NUMBERS * 400,
    NUMBERS * 400 + "café;1;2\n",
]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be", *MARKED])
def test_any_usual_encoding_is_found(encoding):
    assert [files.decode(text.encode(encoding)) for text in TEXTS] == TEXTS


@pytest.mark.parametrize("encoding", MARKED)
def test_text_in_any_script_is_read_by_its_mark(encoding):
    assert files.decode("期末,Цена\r\n".encode(encoding)) == "期末,Цена\n"


def test_another_code_page_is_read_when_named():
    raw = "Цена".encode("cp1251")
    assert files.decode(raw, "cp1251") == "Цена"
    for encoding, message in (("utf-8", "not text in utf-8"), ("utf-9", "unknown encoding")):
        with pytest.raises(ValueError, match=message):
            files.decode(raw, encoding)


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(ValueError, match="not text in a known encoding"):
        files.decode(b"a\x81\x8d")
