import zipfile

import openpyxl
import pandas as pd
import pytest

import pyrel

HEAD = ["origin", "destination", "demand"]
MATRIX = [["zone", 1, 2], [1, 0, 10], [2, 5, 0]]


@pytest.fixture
def book(tmp_path):
    def save(edits=(), merged=(), **sheets):
        """`edits` replace parts of the XML."""
        made = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
            for cells in merged:
                sheet.merge_cells(cells)
        made.save(tmp_path / "made.xlsx")
        with zipfile.ZipFile(tmp_path / "made.xlsx") as old, zipfile.ZipFile(tmp_path / "book.xlsx", "w") as new:
            for member in old.namelist():
                text = old.read(member).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
                for before, after in edits:
                    text = text.replace(before, after)
                new.writestr(member, text)
        return tmp_path / "book.xlsx"

    return save


def test_the_sheet_with_a_matrix_is_found(book):
    shifted = [[], *([None, *row] for row in MATRIX)]
    assert pyrel.read_demand(book(notes=[["AM peak"]], am=shifted)).pairs.values.tolist() == [[1, 2, 10], [2, 1, 5]]
    with pytest.raises(pyrel.InputError, match=r"several sheets may be meant; name one: \S+#am, \S+#pm$"):
        pyrel.read_demand(book(notes=[["AM peak"]], am=shifted, pm=MATRIX))


def test_a_point_in_text_may_be_a_thousands_mark(book, tmp_path):
    assert pyrel.read_demand(book(od=[HEAD, [1, 2, 2.125], [2, 1, 350]])).total == 352.125
    assert pyrel.read_demand(book(od=[HEAD, [1, 2, "2.125"], [2, 1, "0.5"]])).total == 2.625
    pd.DataFrame([[1, 2, "2.400"], [2, 1, "350"]], columns=HEAD).to_parquet(tmp_path / "od.parquet")
    for read in (
        lambda: book(od=[HEAD, [1, 2, "2.400"], [2, 1, 3.5]]),
        lambda: book(od=[*MATRIX[:2], [2, "2.400", 0]]),
        lambda: tmp_path / "od.parquet",
    ):
        with pytest.raises(pyrel.InputError, match=r"(line|row) \d: .* is '2\.400', where '\.' may be"):
            pyrel.read_demand(read())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEAD, [1, 2, 5], [2, 1, "#DIV/0!"]], "line 3: demand is '#DIV/0!'"),
        ([HEAD, [1, 2, 5], ["#N/A", 1, 4]], "line 3: origin is '#N/A', which is a spreadsheet's error"),
        ([HEAD, [1, 2, 5], ["=1+1", "=1", "=3+4"]], "line 3: origin is '#FORMULA with no saved value'"),
        ([*MATRIX[:2], [2, "#REF!", 0]], "line 3: to 1 is '#REF!'"),
        ([*MATRIX[:2], [2, 5, "=3+4"]], "line 3: to 2 is '#FORMULA with no saved value'"),
        ([["zone", 1, "#REF!"], *MATRIX[1:]], "line 1: a destination is '#REF!'"),
    ],
)
def test_errors_and_unsaved_formulas_are_no_blanks(book, rows, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.read_demand(book(od=rows))


@pytest.mark.parametrize("cell", ['<f t="shared" si="0"/>', "\n <f>3+4</f>\n <v></v>\n", "<f>3+4</f>"])
def test_an_unsaved_formula_is_seen_however_it_is_written(book, cell):
    with pytest.raises(pyrel.InputError, match="line 3: demand is '#FORMULA with no saved value'"):
        pyrel.read_demand(book([("<f>3+4</f><v/>", cell)], od=[HEAD, [1, 2, 5], [2, 1, "=3+4"]]))


def test_saved_values_of_formulas(book):
    rows = [HEAD, [1, 2, 5], [2, 1, "=3+4"]]
    assert pyrel.read_demand(book([("<v/>", "<v>7</v>")], od=rows)).total == 12
    assert pyrel.read_demand(book([("<v/>", "<v>0</v>"), (' fullCalcOnLoad="1"', "")], od=rows)).total == 5
    with pytest.raises(pyrel.InputError, match="no saved value"):  # as XlsxWriter leaves it
        pyrel.read_demand(book([("<v/>", "<v>0</v>")], od=rows))
    with pytest.warns(pyrel.PyrelWarning, match="line 3: demand is blank"):
        assert pyrel.read_demand(book([('<c r="C3">', '<c r="C3" t="str">')], od=rows)).total == 5


PAIRS = [[1, 2, 10], [1, 3, 20], [2, 1, 5]]


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["Trips in the morning"], HEAD, *PAIRS], ["A1:C1"]),
        ([HEAD, *PAIRS], ["A2:A3"]),
        ([["Zones", None, "demand"], HEAD[:2], *PAIRS], ["A1:B1", "C1:C2"]),
        ([HEAD, [], *PAIRS], ["A1:A2", "B1:B2", "C1:C2"]),
        ([HEAD, PAIRS[0], [], *PAIRS[1:]], ["A2:A4", "B2:B3", "C2:C3"]),
        ([[row[0], None, *row[1:]] for row in (HEAD, *PAIRS)], ["A1:B1", "A2:B3", "A4:B4"]),
        (
            [["From \\ to", None, "To"], [0, 0, 1, 2, 3], ["From", 1, 0, 10, 20], [0, 2, 5, 0, 0], [0, 3, 0, 0, 0]],
            ["A1:B2", "C1:E1", "A3:A5"],
        ),
    ],
    ids=["title", "origins", "two rows of headings", "tall headings", "a tall row", "a wide column", "captions"],
)
def test_merged_cells_give_the_clean_files_trips(book, rows, merged):
    assert pyrel.read_demand(book(merged=merged, od=rows)).pairs.values.tolist() == PAIRS


@pytest.mark.parametrize(
    ("rows", "merged", "message"),
    [
        ([HEAD, *PAIRS], "C2:C3", "line 2: demand is in the merged cells C2:C3"),
        (MATRIX, "B3:C3", "line 3: to 1 is in the merged cells B3:C3"),
        ([[*HEAD, None, "note"], [1, 2, 10, 20, "x"]], "C1:D1", "line 1: the heading of demand is in the merged cells"),
        ([[*HEAD, None], [1, 2, 10, 20]], "C1:D1", "line 1: the heading of demand is in the merged cells"),
        ([[*HEAD, "note"], [None, None, None, "x"], *PAIRS], "A1:A2", "the heading of origin is in the merged cells"),
    ],
)
def test_merged_numbers_and_headings_of_several_columns_are_refused(book, rows, merged, message):
    with pytest.raises(pyrel.InputError, match=message):
        pyrel.read_demand(book(merged=[merged], od=rows))


def test_a_merged_text_holds_for_each_of_its_links(book):
    head = ["from_node", "to_node", "capacity", "free_flow_time", "alpha", "beta", "road_class"]
    rows = [head, [1, 2, 900, 3, 1, 4, "urban"], [None, 3, 800, 4, 1, 4]]
    links = pyrel.read_network(book(merged=["A2:A3", "G2:G3"], links=rows)).links
    assert links[["from_node", "road_class"]].values.tolist() == [[1, "urban"]] * 2


def test_merged_cells_of_an_ods_file(tmp_path):
    def cell(value, more=""):
        kind = f'float" office:value="{value}' if isinstance(value, int) else "string"
        return f'<table:table-cell office:value-type="{kind}" {more}><text:p>{value}</text:p></table:table-cell>'

    rows = [list(map(cell, row)) for row in (HEAD, *PAIRS)]
    rows[1][0], rows[2][0] = cell(1, 'table:number-rows-spanned="2"'), "<table:covered-table-cell/>"
    spaces = (
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "od.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="od">{body}</table:table>'
        archive.writestr(
            "content.xml", f"<office:document-content {' '.join(spaces)}>{table}</office:document-content>"
        )
    assert pyrel.read_demand(tmp_path / "od.ods").pairs.values.tolist() == PAIRS
