"""Every ordinary file gives its numbers exactly, or an error that says where and why."""

import csv
import gzip
import io
import re
import zipfile
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from logconc_nb import files
from logconc_nb.readers import read_column

NAN = np.nan


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "table"

    def read(content, *args, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_column(path, *args, **options)

    return read


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def edited(content, old, new):
    """A workbook with a change to its sheet's XML."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if "worksheets/" in name:
                part, count = re.subn(old, new, part)
                assert count
            target.writestr(name, part)
    return file.getvalue()


def assert_values(reading, expected):
    np.testing.assert_array_equal(reading.values.to_numpy(), np.array(expected, dtype=float))


@pytest.mark.parametrize(
    "text",
    [
        "x\n39.1\n-0.5\n1200\n",
        "39.1\n-0.5\n1200",
        "x\r39.1\r-0.5\r1200\r",
        "x\r\r\n39.1\r\r\n-0.5\r\r\n1200\r\r\n\x1a",
        "x\n39,1\n−0,5\n1.200\n",
        "39,1\n-0,5\n1200\n",
        "x\n39.1\n-.5\n1,200\n",
        "x\n39.1\n–0.5\n1 200\n",
        "x\n39,1\n-0,5\n1\u202f200\n",
        "x\n+39.1\n-5E-1\n1'200.\n",
        '"x"\n"39,1"\n"-0,5"\n"1200"\n',
        "Bills of 2007, in mm\n\nx\n39.1\n-0.5\n1200\n\n\n",
        '# a 5" gauge, by hand\nx\n39.1\n# day 2\n-0.5\n1200\n',
        "x,\n39.1,\n-0.5,\n1200,\n",
        "name,x\na,39.1,\nb,-0.5,\nc,1200,\n",
        'name,x\n"a, b",39.1\n"c\nd",-0.5\n"e ""f""",1200\n',
        "name, x \na, 39.1\nb, -0.5 \nc,\u00a01200\n",
        "Birds;\n;\nname;x\na, b;39,1\n;\nc, d;-0,5\ne, f;1200\n",
        "sep=;\nname;x\na;39,1\nb;-0,5\nc;1200\n",
        "name\tx\nsite 1\t39,1\nsite 2\t-0,5\nsite 3\t1 200\n",
        "name\t\tx\nalbatross\t39.1\nauk\t\t-0.5\ntern\t\t1200\n",
        "  name      x\n     a   39,1\n     b   -0,5\n     c   1200\n",
        "name|x\na|39.1\nb|-0.5\nc|1200\n",
        "name,x\na;b,39.1\nc;d,-0.5\ne;f,1200\n",
        "a,39.1\nb,-0.5\nc,1200\n",
        "Birds\na,39.1\nb,-0.5\nc,1200\n",
        "id,x\n#1,39.1\n#2,-0.5\n#3,1200\n",
        ",x\n0,39.1\n1,-0.5\n2,1200\n",
        ",0\n0,39.1\n1,-0.5\n2,1200\n",
        "day,x\n2007-11-11,39.1\n2007-11-12,-0.5\n2007-11-13,1200\n",
        "grade,x\naverage,39.1\ntotal knee,-0.5\naverage,1200\n",
    ],
)
def test_forms_need_no_flag(read, text):
    assert_values(read(text), [39.1, -0.5, 1200])


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("id,Bill  Length \n1,39.1\n2,40\n", " bill length"),
        ("id,Bill Length\n1,39.1\n2,40\n", "bill_length"),
        ("X,x\n1,39.1\n2,40\n", "x"),
        ("1,39.1\n2,40\n", "2"),
        ("place,2023,2024\na,1,39.1\nb,2,40\n", "2024"),
        ("id,2023,2024\n1,1,39.1\n2,2,40\n", "3"),
        ("0,1\n39.1,5\n40,6\n", "0"),
        ("0,1,2\n5,6,39.1\n7,8,40\n", "3"),
        ("# id x\n1 39.1\n2 40\n", "x"),
        ("#,x\n1,39.1\n2,40\n", "x"),
        ("Year,2007\nname,x\na,39.1\nb,40\n", "x"),
        ("Length\nlength\n39.1\n40\n", "length"),
        ('"x" "y"\n"1" 39.1 5\n"2" 40 6\n', "x"),
        ("Length, mm\n39,1\n40\n", "Length, mm"),
        ("18,7 39,1\n17,4 40,0\n", "2"),
        ("18,7;39,1\n17,4;40,0\n", "2"),
        ("depth,1 m,2 m\na,39.1,5\nb,40,6\n", "1 m"),
    ],
)
def test_choosing_a_column(read, text, column):
    assert_values(read(text, column), [39.1, 40])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x\n1,234\n2,500\n", {"decimal": ","}, [1.234, 2.5]),
        ("x\n1,234\n2,500\n", {"decimal": "."}, [1234, 2500]),
        ("1,234\n2,500\n", {"decimal": ","}, [1.234, 2.5]),
        ("1,234\n2,500\n", {"decimal": "."}, [1234, 2500]),
        ("1,234\n2,500\n", {"column": "2"}, [234, 500]),
        ("1,23\n2,50\n", {"column": "1", "decimal": "."}, [1, 2]),
        ("a,b\n1,234\n2,500\n", {"column": "b"}, [234, 500]),
        ("a,b\n1,23\n2,50\n", {"column": "b", "decimal": ","}, [23, 50]),
        ("x\n1.234\n2.500\n", {}, [1.234, 2.5]),
        ("x\n1.234\n2.500\n", {"decimal": ","}, [1234, 2500]),
        ("x\n850\n920\n987\n1,020\n", {}, [850, 920, 987, 1020]),
        ("x;y\n1.234;0,5\n2.500;0,7\n", {"column": "x"}, [1234, 2500]),
        ('x,y\n"1,234",0.5\n"2,500",0.7\n', {"column": "x"}, [1234, 2500]),
        ("x\n12,34,567.5\n1\n", {}, [1234567.5, 1]),
        ("1 234\n2 500\n", {"delimiter": "\x1f"}, [1234, 2500]),
        ("0\n39.1\n40.5\n", {"header": 1}, [39.1, 40.5]),
        ("0\n39.1\n40.5\n", {"header": 0}, [0, 39.1, 40.5]),
        ("name,x\n,mm\na,39.1\n", {"header": 2}, [39.1]),
        ("x\nNA\n39.1\n\n#N/A\n40\n\n", {}, [NAN, 39.1, NAN, NAN, 40]),
        ('x\n""\n39.1\n', {}, [NAN, 39.1]),
        ("NA\n39.1\n", {}, [NAN, 39.1]),
        ("Na\n39.1\n", {}, [39.1]),
    ],
)
def test_flags_and_evidence(read, text, options, expected):
    assert_values(read(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x\n1,234\n2,500\n", {}, "Line 2: '1,234' can be read two ways.*--decimal"),
        ("1,234\n2,500\n", {}, "two ways.*--decimal"),
        ("39,1\n39,5\n", {}, "two ways.*--decimal"),
        ("name;x\na;1.234\nb;2.500\n", {}, "two ways.*--decimal"),
        ("x\n850\n920\n987\n1.020\n", {}, "two ways.*--decimal"),
        ("x\n150\n160\n170\n161,234\n", {}, "two ways.*--decimal"),
        ("1 234\n2 500\n", {}, "two ways.*--delimiter"),
        ("Site 1,39\nSite 2,40\n", {}, "two ways.*--delimiter"),
        ("v;x\n1.1;1,234\n1.2;2,345\n", {"column": "x"}, "two ways.*--decimal"),
        ("price\nUSD 12\nEUR 13\n", {}, "Line 2: 'USD 12'.*--delimiter space"),
        ("1,45\n2,47\n3,NA\n", {}, "Several columns"),
        ("x\n39.1\n39,5\n", {}, "line 2 has '39.1'.*line 3 has '39,5'"),
        ("x\n39.1\n", {"decimal": ","}, "--decimal says comma, but line 2"),
        ("x\n12 kg\n500 g\n", {}, "Line 2: '12 kg'"),
        ("body mass\n12 kg\n500 g\n", {}, "Line 2: '12 kg'"),
        ("x\n12 stone\n13 stone\n", {}, "Line 2: '12 stone'"),
        ("id,x\n1,12 kg\n2,13 kg\n", {}, "Several columns.*'id', 'x'"),
        ("id x\n1 12 kg\n2 13 kg\n", {}, "Line 1 has 2 cells"),
        ("name,x\na,1\nb,2\nTotal,3\n", {}, "Line 4 is marked 'Total'"),
        ("name,x\na,1\nb,2\nMean:,1.5\n", {}, "Line 4 is marked"),
        ("g,x\na,1\na,2\na,4\na total,7\nb,1\n", {}, "Line 5 is marked"),
        ("x\n" + "2\n3\n" * 6 + "30\n", {}, "Line 14 holds 30, the sum"),
        ("name,x\na,1\nb,2\nSource: us\n", {}, "Line 4 has 1 cell"),
        ("name,x\na,950\nb,1,020\nc,990\n", {}, "Line 3 has 3 cells"),
        ("name,x,note\na,950,\nb,1,020,\nc,990,\n", {"column": "x"}, "Line 3 has 4 cells"),
        ("id,x\n1,39,1\n2,39,5\n", {"column": "x"}, "Line 2 has 3 cells"),
        ("a b c\n1 2 3\n4 6\n7 8 9\n", {"column": "b"}, "Line 3 has 2 cells"),
        ('name,x\n"a,1\nb,2\n', {}, "Line 2 opens a quotation mark"),
        ('name,x\nz,5\n",1\nb,2\n",3\ny,6\n', {}, "Line 3 opens a quotation mark"),
        ('name,x\n"a\nb",1\n\n# c\nd,oops\ne,2\n', {}, "Line 6: 'oops'"),
        ("x\n1\n2\nx\n3\n", {}, "Line 4: 'x'"),
        ("x\n1\n1e999\n", {}, "Line 3.*too large"),
        ("x\n2007-11-11\n2007-11-12\n", {}, "Line 2.*dates"),
        ("a,b\n1,2\n", {}, "Several columns.*--column: 'a', 'b'"),
        ("a,b\n" + "1,\n" * 1200 + "1,2\n", {}, "Several columns"),
        ("a,b\n1,2\n", {"column": "c"}, "no column 'c'.*'a', 'b'"),
        ("a,a\n1,2\n", {"column": "a"}, "position: 1 or 2"),
        ("a,b\nc,d\n", {}, "No column holds numbers"),
        ("a,b\nc,1\n", {"column": "b", "by": "b"}, "same column"),
        (",".join(f"{k}.5" for k in range(20)), {}, "one value on each line"),
        ("x\n1\n", {"sheet": "a"}, "--sheet is for xlsx"),
        ("x\n1\n", {"encoding": "klingon"}, "not known"),
        ("x\n1\n", {"header": 9}, "--header is 9"),
        ("", {}, "empty"),
        ("x\n", {}, "no rows of data"),
        ("[1.5,\n2.5]", {}, "JSON"),
        (gzip.compress(b"1\n2\n", mtime=0), {}, "gzip"),
        (b"PK\x03\x04 and no more", {}, "damaged workbook"),
        ("é,x\né,1\né,2\n".encode() + b"\xe9,3\n", {}, "Line 4 is not text in utf-8"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    "cell",
    ["<5", "12 kg", "5%", "n.d.", "-", "?", "inf", "#DIV/0!", "1.2.3", "about 39", "(4)", "10-12", "4²"],
)
@pytest.mark.parametrize("position", [0, 1, 4])
@pytest.mark.parametrize(("header", "label"), [("x\n", ""), ("", ""), ("name,x\n", "a,"), ("", "a,")])
def test_a_bad_cell_never_passes_for_a_header_or_a_comment(read, cell, position, header, label):
    cells = ["39.1", "39.5", "40.3", "36.7"]
    cells.insert(position, cell)
    with pytest.raises(ValueError, match=re.escape(f"Line {position + 1 + bool(header)}: {cell!r}")):
        read(header + "".join(f"{label}{cell}\n" for cell in cells))


@pytest.mark.parametrize(
    ("text", "message", "expected"),
    [
        ("name,x,note\na,1.5\nb,2.5,odd\nc,3.5\n", r"2 rows \(from line 2\) had too few", [1.5, 2.5, 3.5]),
        ("name,x\na,1.5\n#b,2.5\nc,3.5\n", r"1 row \(line 3\) beginning with #", [1.5, 3.5]),
        ("0\n1.5\n2.5\n", "--header 1", [0, 1.5, 2.5]),
        ("2024\n15\n25\n", "--header 1", [2024, 15, 25]),
        ("mass\nlost\n1.5\n2.5\n", "Line 2: 'lost' was read as the column's name", [1.5, 2.5]),
    ],
)
def test_doubtful_readings_warn(read, text, message, expected):
    with pytest.warns(UserWarning, match=message):
        assert_values(read(text), expected)


def test_a_title_shaped_like_a_row_warns(read):
    with pytest.warns(UserWarning, match="Line 1 was read as data"):
        read("Table 12\n1 15\n2 25\n3 20\n", "2")


def test_optional_last_cells(read):
    with pytest.warns(UserWarning, match="too few cells"):
        assert_values(read("x\tnote\n1.5\n2.5\todd\n3.5\n", "x"), [1.5, 2.5, 3.5])


def test_every_skipped_line_is_counted(read):
    reading = read("My birds\n# one\nname,x\na,1\n\n# two\n,\nb,2\n")
    assert reading.notes == [
        "Column: 'x'",
        "Skipped: 1 title line (line 1), 'My birds'; 2 comments (from line 2); 2 empty rows (from line 5)",
    ]


def test_groups(read):
    reading = read("dose,x\n10,1\nNone,2\n 10 ,NA\nNA,4\n,5\n", by="DOSE")
    assert list(reading.groups) == ["10", "None"]
    np.testing.assert_array_equal(reading.groups["10"], [1, NAN])
    assert "Omitted: 2 rows (from line 5) whose group is empty or NA" in reading.notes


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe", "cp1252"), ("Długość", "cp1250"), ("Длина", "cp1251"), ("μήκος", "cp1253"), ("長さ", "cp932")],
)
def test_the_name_asked_for_picks_the_code_page(read, name, encoding):
    reading = read(f"id;{name}\r\n1;39,1\r\n".encode(encoding), name.upper())
    assert reading.values.name == name
    assert_values(reading, [39.1])


def test_workbook_numbers_are_never_ambiguous(read):
    rows = [["Birds"], [], [None, "day", "x"]]
    rows += [[None, date(2007, 11, 11), x] for x in (1.234, "2,5", None, 1e-20)]
    assert_values(read(workbook(Notes=[["See the next sheet"]], Data=rows)), [1.234, 2.5, NAN, 1e-20])
    assert_values(read(workbook(Data=[[1.234], [2.5]]), decimal=","), [1.234, 2.5])


def test_sheets(read):
    content = workbook(First=[[1.5]], Second=[[2.5]])
    assert_values(read(content, sheet=" second"), [2.5])
    assert_values(read(content, sheet="1"), [1.5])
    for sheet in (None, "Third"):
        with pytest.raises(ValueError, match="--sheet: 'First', 'Second'"):
            read(content, sheet=sheet)


def test_formulas_count_only_with_a_saved_result(read):
    content = workbook(Data=[["x"], [1.5], ["=A2+1"], [3.5]])
    with pytest.raises(ValueError, match="Line 3.*no saved result"):
        read(content)
    formula = rb'<c r="A3".*?</c>'
    assert_values(read(edited(content, formula, b'<c r="A3"><f>A2+1</f><v>2.5</v></c>')), [1.5, 2.5, 3.5])
    assert_values(read(edited(content, formula, b'<c r="A3" t="str"><f>""</f><v/></c>')), [1.5, NAN, 3.5])


def test_a_workbook_that_understates_its_size_is_read_whole(read):
    content = edited(workbook(Data=[[1.5], [2.5], [3.5]]), b'ref="A1:A3"', b'ref="A1:A1"')
    assert_values(read(content), [1.5, 2.5, 3.5])


def test_a_stray_note_in_a_sheets_last_column_widens_no_other_row(read):
    values = np.arange(7000) + 0.5  # with every row as wide as the note's, over 100 million cells
    content = workbook(Data=[["x"], *values[:, None].tolist()])
    note = b'<c r="XFD7001" t="inlineStr"><is><t>checked</t></is></c></row></sheetData>'
    content = edited(content, b"</row></sheetData>", note)
    assert_values(read(content), values)
    each_row, _ = files.workbook_rows(content)
    assert sum(len(cells) for _, cells in each_row()) == 7000 + 2**14


@pytest.mark.parametrize("cell", [True, date(2007, 11, 11), "#VALUE!"])
def test_other_workbook_cells_are_refused(read, cell):
    with pytest.raises(ValueError, match="Line 3"):
        read(workbook(Data=[["x"], [1.5], [cell], [2.5]]))


def test_limits(read, tmp_path, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(200 * 10**6 + 1)
    with pytest.raises(ValueError, match="limit of 200 MB.*band_from_counts"):
        read_column(tmp_path / "huge.csv")
    with pytest.raises(ValueError, match="limit of 10,000,000 lines"):
        read(b"1\n" * (10**7 + 1))

    content = workbook(Data=[[1.5]] * 2000)
    monkeypatch.setattr(files, "_MOST_BYTES", len(content))
    with pytest.raises(ValueError, match="unpacked workbook is over the limit"):
        read(content)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"1\n" * len(content))))
    with pytest.raises(ValueError, match="over the limit"):
        read_column("-")


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}, {"index": False}])
def test_what_pandas_writes_reads_back_to_the_bit(read, options):
    rng = np.random.default_rng(0)
    values = rng.normal(size=3000) * 10.0 ** rng.integers(-15, 18, 3000)
    values[::100] = NAN
    assert_values(read(pd.DataFrame({"x": values}).to_csv(**options)), values)


@st.composite
def tables(draw):
    """Decimal values, some of them missing, and a label for each."""
    places = draw(st.integers(0, 5))
    digits = draw(st.integers(1, 9))
    number = st.integers(draw(st.sampled_from([0, -(10**digits)])), 10**digits)
    values = [Decimal(k).scaleb(-places) for k in draw(st.lists(number, min_size=3, max_size=10))]
    for _ in range(draw(st.integers(0, 2))):
        values.insert(draw(st.integers(1, len(values) - 1)), None)
    label = st.sampled_from(["Adélie", "Gentoo", "site B", "a, b", 'the "big" one', "x;y"])
    return values, draw(st.lists(label, min_size=len(values), max_size=len(values)))


FORMS = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "delimiter": st.sampled_from(",;\t "),
        "marks": st.sampled_from([".", ",", ".,", ",.", ", ", ",\u00a0", ".'"]),  # decimal, then thousands
        "minus": st.sampled_from("-−"),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "columns": st.sampled_from(["x", "lx", "xl", "ilx"]),  # the value, a label, a serial number
        "missing": st.sampled_from(["", "NA"]),
        "name": st.sampled_from([None, "Länge", " LÄNGE "]),
        "title": st.sampled_from([None, "Palmer penguins, survey of 2007"]),
        "comments": st.booleans(),
        "gaps": st.booleans(),
    }
)


def written(values, labels, form):
    """The bytes of a table in this form."""
    minus = "-" if form["encoding"] == "cp1252" else form["minus"]
    spelling = str.maketrans({".": form["marks"][0], ",": form["marks"][1:], "-": minus})
    missing = "NA" if form["delimiter"] == " " else form["missing"]
    rows = [{"i": "id", "l": "Art", "x": form["name"]}] if form["name"] else []
    for i, (value, label) in enumerate(zip(values, labels), 1):
        rows.append(
            {"i": i, "l": label, "x": missing if value is None else f"{value:,f}".translate(spelling)}
        )
    lines = []
    for row in rows:
        line = io.StringIO()
        writer = csv.writer(line, delimiter=form["delimiter"], quoting=form["quoting"], lineterminator="")
        writer.writerow(row[key] for key in form["columns"])
        lines.append(line.getvalue())
    if form["gaps"] and form["columns"] != "x":
        lines.insert(2, "")
    if form["comments"]:
        lines = ["# checked twice; see page 12, line 3", *lines[:2], "# second day", *lines[2:]]
    if form["title"] and form["name"]:
        lines = [form["title"], "", *lines]
    return (form["end"].join(lines) + form["end"]).encode(form["encoding"])


@seed(0)
@settings(max_examples=500, deadline=None, database=None)
@given(tables(), FORMS, st.booleans())
@pytest.mark.filterwarnings("ignore:.*was read as a value")
def test_a_written_table_reads_back_in_every_text_form(read, table, form, ask):
    values, labels = table
    content = written(values, labels, form)
    column = None
    if ask or "i" in form["columns"]:
        column = "länge" if form["name"] else str(form["columns"].index("x") + 1)
    options = {}
    for _ in range(3):
        try:
            reading = read(content, column, **options)
            break
        except ValueError as error:
            # A file that can be read two ways must name a flag, and that flag must settle it.
            flag = re.search(r"two ways.*?--(decimal|delimiter)", str(error))
            assert flag and flag[1] not in options, error
            delimiter = "\x1f" if form["columns"] == "x" else form["delimiter"]
            options[flag[1]] = form["marks"][0] if flag[1] == "decimal" else delimiter
    if form["marks"] == ",." and any("(see --decimal)" in note for note in reading.notes):
        reading = read(content, column, **options | {"decimal": ","})  # 1.234 throughout: the summary says so
    assert_values(reading, [NAN if value is None else float(value) for value in values])


@seed(0)
@settings(max_examples=30, deadline=None, database=None)
@given(tables(), st.booleans(), st.booleans())
@pytest.mark.filterwarnings("ignore:.*was read as a value")
def test_a_written_table_reads_back_from_a_workbook(read, table, header, labelled):
    values = [None if value is None else float(value) for value in table[0]]
    rows = [["Art", "Länge"]] * header + list(zip(table[1], values))
    assert_values(read(workbook(Data=[row[not labelled :] for row in rows])), values)


@seed(0)
@settings(max_examples=300, deadline=None, database=None)
@given(
    st.binary(max_size=40) | st.text('019,.;- \t\n\n"#xNA', max_size=40), st.sampled_from([None, "x", "2"])
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_input_gives_numbers_or_one_of_our_messages(read, content, column):
    try:
        assert not np.isinf(read(content, column).values).any()
    except ValueError as error:
        assert type(error) is ValueError and re.fullmatch(r"[-A-Z].*\.", str(error))
