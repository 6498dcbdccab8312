import pytest

import dagc

CLEAN = "order,value,error\n0,1.5,0\n1,-0.25,0.001\n2,0.125,2e-05\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "series.csv").write_bytes(text.encode(encoding))
    return dagc.resum_files(tmp_path / "series.csv")["series"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.upper().replace("\n", "\r\n"),
        "Pad\xe9 data, 2 flavors, 3 orders\n\n" + CLEAN + ",,\n\n",
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.partition("\n")[2],
        '"order","value","error"\n"0","1,5","0"\n"1","-0,25","0,001"\n"2","0,125","2E-05"\n',
        "# n   a_n   sigma\n  0  1.5D+00  0\n# a remark\n  1  -2.5d-1  1d-3\n  2  .125  2e-5  # last\n",
        "Std err,Order,Mean\n2e-05,2.0,0.125\n0,0,1.5\n0.001,1,\u20130.25\n",
        ",order,value,error\n0,0,1.5,\n1,1,-0.25,0.001\n2,2,0.125,2e-05\n",
        "| order | value | error |\n|---|---|---|\n| 0 | 1.5 | 0 |\n| 1 | -0.25 | 0.001 |\n| 2 | "
        "0.125 | 2e-5 |\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    result = read(tmp_path, text, encoding)
    assert (result.terms, result.term_errors) == ((1.5, -0.25, 0.125), (0, 0.001, 2e-5))


def test_orders_that_a_regular_table_skips_are_zero_and_noted(tmp_path):
    result = read(tmp_path, "0 1\n2 0.5\n4 0.25\n6 0.125\n")
    assert result.value == pytest.approx(2) and "taken as zero: 1, 3, 5" in result.notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row with an order and a value"),
        (CLEAN + "2,0.1,0\n", "line 5: order 2 is given twice"),
        (CLEAN + "3,0.1,0\n5,0.1,0\n", "order 4 is missing"),
        (CLEAN + "3,NaN,0\n", "line 5: the value 'nan' is not a finite number"),
        (CLEAN + "3,0.1,#DIV/0!\n", "line 5: the error '#div/0!' is not"),
        (CLEAN + "3,,0\n", "line 5: the value is missing"),
        (CLEAN + "3.5,1,0\n", "whole number"),
        (CLEAN + "1000000000,1,0\n", "from 0 to 63"),
        (CLEAN + "3,1,-1\n", "negative"),
        (CLEAN + "3,0,5,0,01\n", "more cells than the headings"),
        ("order;value\n0;1,234\n1;2,500\n", "decimals or thousands"),
        ("order;value\n0;1,5\n1;2.5\n", "decimal point .* decimal comma"),
        ("order,value,spread\n0,1,0.1\n1,2,0.1\n", "is the column 'spread' the error"),
        ("value (a),order,value (b)\n1,0,2\n", "two columns"),
        ("0,1,2,3\n1,1,2,3\n", "4 columns"),
    ],
)
def test_an_unclear_table_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(dagc.DagcError, match=message):
        read(tmp_path, text)


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(dagc.DagcError, match="larger than 1.0 MiB"):
        dagc.resum_files(tmp_path / "huge.csv")
