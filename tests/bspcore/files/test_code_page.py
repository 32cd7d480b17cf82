"""Text that is not valid UTF-8 keeps its names whole."""

from pathlib import Path

import pytest

from bspcore.files.text import to_utf8


def read(content):
    return to_utf8(Path("names.yaml"), content, "YAML").decode()


@pytest.mark.parametrize("name", ["Müller", "GRÜN", "Paweł", "Åsa", "Δήμητρα", "東京", "5 €", "„Haus“", "🏠"])
@pytest.mark.parametrize("stray", ["é", "°", "…", "àéîõü"])
def test_stray_bytes_in_utf_8_garble_nothing(name, stray):
    assert read(f"name: {name}\n# 20 ".encode() + stray.encode("cp1252") + b"C\n") == f"name: {name}\n# 20 {stray}C\n"


def test_a_name_that_is_half_in_each_encoding_is_whole():
    assert read("Zoë ".encode("cp1252") + "Kärkkäinen".encode()) == "Zoë Kärkkäinen"


@pytest.mark.parametrize("text", ["Müller, 5 €", "„Fuß“", "”UMEÅ”", "“IRMÃ”", "«CAFÉ»", "Größe in Maß²", "«été»…"])
def test_windows_1252_stays_so_even_where_it_happens_to_spell_utf_8(text):
    assert read(text.encode("cp1252")) == text


def test_a_byte_that_windows_1252_lacks_is_kept_in_its_place():
    assert read("Süd ".encode() + b"\x81") == "Süd \x81"
    assert read(b"S\xfcd \x81") == "Süd \x81"
