"""Text in each encoding, and rows of any length, give the cells that were saved."""

import pytest

from gridid.feeders import InputError
from gridid.feeders.formats.tables.files import read_table
from gridid.feeders.formats.tables.text import decoded

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
MANY_ROWS = "plain,1\n" * 150_000  # over a megabyte, which is more than one of Arrow's blocks


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "t.csv").write_bytes(text.encode())
        table = read_table(tmp_path / "t.csv", lambda cells: int("name" in cells))
        columns = ([cell.strip() for cell in column.to_pylist()] for column in table.columns)
        return dict(zip(table.rows.tolist(), zip(*columns, strict=True), strict=True))

    return from_text


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_single_letter_beyond_ascii_is_read_wherever_it_stands(encoding):
    texts = [f"a,b\n{name},1\n" for name in ("é", "Åsa", "Süd", "½", "€", "Cœur", "a\xa0b")]
    for text in [*texts, "Zähler,b\n1,2\n", "bus,place\n1,café", MANY_ROWS + "Süd,1\n"]:
        found, note = decoded(text.encode(encoding))
        assert found == text and bool(note) == (encoding == "cp1252")


def test_a_given_encoding_yields_only_to_a_byte_order_mark():
    text = "Улица 5,1"
    for saved_as in ("cp1251", "utf-8-sig", "utf-16"):
        assert decoded(text.encode(saved_as), "cp1251") == (text, None)
    with pytest.raises(InputError, match="unknown encoding"):
        decoded(text.encode("cp1251"), "russian")


def test_a_comment_in_another_code_page_leaves_the_rest_readable():
    assert decoded("! für Süd\nNew Circuit.c".encode("cp850"))[0].endswith("\nNew Circuit.c")


def test_a_file_in_two_encodings_is_refused():
    with pytest.raises(InputError, match=r"line 3 .* not UTF-8"):
        decoded("from_bus,to_bus\nSüd,a\n".encode() + "Süd,b\n".encode("cp1252"))


def test_short_and_long_rows_keep_their_places(read):
    rows = read(f'name,kw\na\n\nb,2, ,""\n"c\nd",3\n{MANY_ROWS}"e,f",4,\ng,5\nEnd')
    assert [rows[k] for k in range(2, 6)] == [("a", ""), ("", ""), ("b", "2"), ("c\nd", "3")]
    assert list(rows.items())[-3:] == [
        (150_006, ("e,f", "4")),
        (150_007, ("g", "5")),
        (150_008, ("End", "")),
    ]


def test_a_quote_may_follow_spaces(read):
    rows = read('name, kw\n "a, ""b""",  "1,5"\n"c, ", ",5"\n5" pipe, 2\n')
    assert list(rows.values()) == [('a, "b"', "1,5"), ("c,", ",5"), ('5" pipe', "2")]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ('a,1,\nb,2,,"x,"\nc,3,4\n', "row 3: 4 values under 2"),
        ('a,1\n"b,2\nc,3\n', "row 3: a quote is never closed"),
        ('a,"1\nb,2\n', "row 2: a quote is never closed"),
    ],
)
def test_rows_that_would_lose_values_are_refused(read, rows, cause):
    with pytest.raises(InputError, match=cause):
        read("name,kw\n" + rows)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "rest",
    ["", "\n", "\nc,3\n", '\nc,"3"\nd,4\n', '\nc,"3\nd,4\n', '\n"c","3"\n', "\n" + 3 * MANY_ROWS],
    ids=["cut off", "last", "rows", "a quoted cell", "a second one", "all quoted", "many rows"],
)
def test_an_open_quote_in_a_last_cell_is_refused_with_its_row(read, rest, end):
    with pytest.raises(InputError, match="row 4: a quote is never closed"):
        read(f'name,kw\n"a\na",1\n\nb,"2{rest}'.replace("\n", end))


@pytest.mark.parametrize("mark", ",;\t|")
def test_closed_quotes_may_hold_line_breaks_or_a_part_of_a_cell(read, mark):
    rows = read('name,kw\n"Oak" Road,"1\nb,""2""\n" \nc,"3\n4"'.replace(",", mark))
    assert rows == {2: ("Oak Road", f'1\nb{mark}"2"'), 3: ("c", "3\n4")}
