"""Columns of numbers, however a spreadsheet or a program saved them."""

import csv
import io
import random

import pytest

from kinuq_hpc import InputError
from kinuq_hpc.case import schema
from kinuq_hpc.case.data.files import Dialect, read_columns


def read(content, names="a", **options):
    content = content.encode() if isinstance(content, str) else content
    columns = read_columns(content, "data.csv", names.split(), Dialect(**options), weights=["n"])
    return [list(column) for column in columns.values()]


@pytest.mark.parametrize("seed", range(200))
def test_a_table_survives_any_way_of_saving_it(seed):
    choose = random.Random(seed)
    delimiter, decimal = choose.choice(",;\t"), choose.choice(".,")
    thousands = choose.choice(["", " ", "'", "," if decimal == "." else "."])
    hundredths = [[choose.randrange(-(10**9), 10**9) // 10 ** choose.randrange(9) for _ in "ab"] for _ in range(6)]
    spell = str.maketrans({",": thousands, ".": decimal})
    rows = [
        [
            choose.choice(["Zo\u00eb", 'a "b"; c, d', "two\nlines", ""]),
            *(f"{n / 100:,.2f}".translate(spell) for n in row),
        ]
        for row in hundredths
    ]
    rows.insert(choose.randrange(7), choose.choice([[], ["", "", ""]]))
    title = choose.choice([[], [["Survey, wave 2; all"], []], [["a"]], [["Title", "", ""]]])
    text = io.StringIO()
    quoting, ending = choose.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), choose.choice(["\n", "\r\n"])
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    writer.writerows([*title, ["who", choose.choice(["a", "A", " a "]), "B"], *rows])
    content = text.getvalue().encode(choose.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "utf-32"]))
    assert read(content, "a b") == [[row[k] / 100 for row in hundredths] for k in (0, 1)]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a,b\n1.234,1\n2.500,2", {}, [1.234, 2.5]),
        ("a\n1.234\n2.500", {}, [1.234, 2.5]),
        ("a\r1,5\r\r-2\r", {}, [1.5, -2]),
        ("a;b\n1,234;0,5", {}, [1.234]),
        ("a;b\n1.234;0,5", {}, [1234]),
        ("a;b\n1.234;1", {"decimal": "."}, [1.234]),
        ("a;b\n1.234;1", {"decimal": ","}, [1234]),
        ('a,b\n"1,234",0.5\n"1,23,456",1', {}, [1234, 123456]),
        ("a;b\n1.234,5 \u20ac;x\n2.000 \u20ac;y", {}, [1234.5, 2000]),
        ("a;b\n1,5E-03;x\n\u22122;y", {}, [0.0015, -2]),
        ("a\n\uff11\uff0e\uff15", {}, [1.5]),
        ("a\n12.5%\n50%", {}, [0.125, 0.5]),
        ("sep=|\nb|a\n1|0,5", {}, [0.5]),
        ("b|a\n1|2", {"delimiter": "|"}, [2]),
        ('# say "hi\nlp__,a\n# Step size = 0.9\n# 0.5, 0.4\n-7,0.25\n# \n#  Elapsed, 1 s\n', {}, [0.25]),
        ("# a,b\n1e-1,2", {}, [0.1]),
        ("#,a\n1,2", {}, [2]),
        ("b,a\n#N/A,1\n#DIV/0!,2", {}, [1, 2]),
        ("A,a\n1,2", {}, [2]),
        ("Income, a, 2024\nb;a\n1;2", {}, [2]),
        ("a,b,b,\n1,2,3,\n4,5,6", {}, [1, 4]),
        ("b,a\nPoor,1\nAverage,2\nTotally fine,3", {}, [1, 2, 3]),
        ("b,a\nSC,1\nSD,2\nSE,3\nSG,4", {}, [1, 2, 3, 4]),
        ("b,a\nmin,1\nlikely,2\nmax,3", {}, [1, 2, 3]),
        ("b,a\nTotal Energies,1\nEni,2", {}, [1, 2]),
        pytest.param("b,a" + "\nY,1" * 120 + "\nN,1" * 3, {}, [1] * 123, id="sorted answers"),
        ("b,a\nND,1\nSD,2", {}, [1, 2]),
        ("a\n1\n2\n3", {}, [1, 2, 3]),
        ("a;b\n1\u00a0234,5;x".encode("cp1252"), {"encoding": "cp1252"}, [1234.5]),
    ],
)
def test_a_file_is_read_as_it_was_meant(content, options, expected):
    assert read(content, **options) == [expected]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a;b\n1;1\n1,234;2", r"line 3: '1,234' in column 'a' is ambiguous; give decimal"),
        ("a;b\n1.234;2", "line 2: '1.234'.*ambiguous"),
        ("a\tb\n1.234\t2", "line 2: '1.234'.*ambiguous"),
        ('a,b\n"1,234",2', "line 2: '1,234'.*ambiguous"),
        ("a\n950\n1.200", "line 3: '1.200'.*ambiguous"),
        ("a;b\n0,5;1\n1.234;1", "line 3: '1.234'.*ambiguous"),
        ("a;b\n0,5;1\n1.25;1", "line 3: '1.25'.*another decimal mark than '0,5' on line 2"),
        ("a,b\n1,2\n,3", "line 3: '' in column 'a' is a missing value"),
        ("a,b\n1,2\nNaN,3", "line 3: 'NaN'.*missing"),
        ("a,b\n1,2\n#N/A,3", "line 3: '#N/A'.*missing"),
        ("a\n-inf", "line 2.*not finite"),
        ("a\n1e999", "line 2.*too large"),
        ("a\n(0.5)", "line 2.*leading minus"),
        ("a\n1_000", "line 2.*not a number"),
        ("a\n5%\n5", "line 2.*not a number"),
        ("a\n1\nA\n2", "line 3.*repeats the header"),
        ("a,b\n1,2\n3", "line 3.*1 cell.*line 1 names 2"),
        ("a,b\n1,5,2,5", "line 2.*4 cell.*quotes"),
        ("a,b\n900,\n1,200,", "line 3.*3 cell"),
        ('a,b\n1,"x\n2,y\n3,z', "line 2: a quote is not closed"),
        ("b,a\n1,2\n#3,4", "line 3.*comment or data"),
        ("t\n\na,b,a\n1,2,3", "line 3: columns 1 and 3 are both named 'a'"),
        ("b,a\nx,1\nTotal,1\ny,2", "line 3: 'Total'.*totals"),
        ("b,a\n1,1\n2,2\nMean,1.5", "line 4: 'Mean'.*totals"),
        ("b,a\n1,1\n2,2\nMean,1.5\nStd. Dev.,0.7", "line 4: 'Mean'.*totals"),
        ("b,a\nx,1\ny,2\nSD,0.7\nN,2", "line 4: 'SD'.*totals"),
        ("b,a\nx,1\ny,2\nCount,2", "line 4: 'Count'.*totals"),
        ("b,a\n1,1\n2,2\nMax,2", "line 4: 'Max'.*totals"),
        ("b,a\nx,1\ny,2\nTotal respondents,3\nMissing,1", "line 4: 'Total respondents'.*totals"),
        ("b;a\n1;1\n2;2\nMittelwert;1,5", "line 4: 'Mittelwert'.*totals"),
        ("b,a\nx,1\ny,2\nTotal respondents,1.5", "line 4: 'Total respondents'.*totals"),
        ("a\n1\n2\n3\n4\n5\n15", "line 7.*sum of the rows above"),
        ("Title\nb,c\n1,2", "line 2: no column is named 'a'; choose from b, c"),
        ("1,2\n3,4", "no header"),
        ("a b\n1 2", "found 'a b'"),
        ("a,b\n", "no rows follow"),
        ("", "no rows"),
        (b"PK\x03\x04", "xlsx.*save the table as CSV"),
        (b"a,b\n1\xa0234,2", "line 2.*encoding ="),
        (b"a,b\n1,\0", "line 2.*zero byte"),
    ],
)
def test_a_doubtful_file_is_refused_with_line_and_cause(content, cause):
    with pytest.raises(InputError, match=f"^data.csv.*{cause}"):
        read(content)


def test_a_legacy_header_needs_its_encoding():
    content = "Gr\u00f6\u00dfe;b\n1;2".encode("cp1252")
    with pytest.raises(InputError, match=r"line 1.*encoding ="):
        read(content, "gr\u00f6\u00dfe")
    assert read(content, "gr\u00f6\u00dfe", encoding="cp1252") == [[1]]
    for wrong, cause in (("utf-8", "line 1: this is not utf-8"), ("base64", "unknown encoding")):
        with pytest.raises(InputError, match=cause):
            read(content, "b", encoding=wrong)


def test_limits_and_signs_are_checked_with_the_line(monkeypatch):
    with pytest.raises(InputError, match=r"line 3: '-1'.*negative weight"):
        read("a,n\n1,1\n2,-1", "a n")
    with pytest.raises(InputError, match=r"line 7: '15' in column 'n' is the sum"):
        read("a,n\n1,1\n2,2\n3,3\n4,4\n5,5\n3.67,15", "a n")
    with pytest.raises(InputError, match="lines, the limit"):
        read("a" + "\n" * 4 * schema.MOST_DATA)
    monkeypatch.setattr(schema, "MOST_DATA", 4)
    assert read("a,b" + "\n1,2" * 2, "a b") == [[1, 1], [2, 2]]
    with pytest.raises(InputError, match=r"line 4.*limit of 4 numbers"):
        read("a,b" + "\n1,2" * 9, "a b")


def test_damaged_files_raise_nothing_but_input_errors():
    choose = random.Random(0)
    pieces = [*'a,,;;\t"#\n\n\r.-%e 019', "sep=", "\0", "\u20ac", "a,b\n", "1,5"]
    for _ in range(3000):
        try:
            assert read("".join(choose.choices(pieces, k=choose.randrange(12))).join(["a"[: choose.randrange(2)], "1"]))
        except InputError as error:
            assert str(error).startswith("data.csv")  # noqa: PT017
