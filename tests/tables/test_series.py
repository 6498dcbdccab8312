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
        *(
            heading + CLEAN.partition("\n")[2]
            for heading in (
                "n,E,dE\n",
                "order,energy,dE\n",
                "Order,E,E_err\n",
                "x,y,yerr\n",
                "Ordnung,Wert,Fehler\n",
                "order,c_n,delta c_n\n",
                "k,lnZ,+/-\n",
                "order,D,sigma(D)\n-,eV,eV\n",
                "# columns: order value error\n",
                "# order  double occupancy  error bar\n",
                "# 1:order 2:E (eV) 3:std\n",
                "# Hubbard energy series\n",
                "Series to order\n",
            )
        ),
        "order,value,error,samples,remark\n0,1.5,0,0,exact\n1,-0.25,0.001,900,\n2,0.125,2e-05,900,x\n",
        ",order,energy,error\n0,0,1.5,0\n1,1,-0.25,0.001\n2,2,0.125,2e-05\n",
        "0 1.5\n1 -0.250(1)\n2 0.125000(20)\n",
        "order;E\n0;1,5(0)\n1;-2,50(1)e-1\n2;1,2500E-01(2)\n",
        "# order value error\n0 1.5 +/- 0\n1 -0.25 +- 0.001\n2 0.125 \xb1 2e-5\n",
        "order,value \xb1 error\n0,1.5\n1,(-2.5+/-0.01)e-1\n2,0.125\xb10.00002\n",
        "{{0, 3/2, 0},\n {1, -2.5`16.*^-1, 1.*^-3},\n {2, 1.25*10^-1, 2*^-5}}\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    result = read(tmp_path, text, encoding)
    assert (result.terms, result.term_errors) == ((1.5, -0.25, 0.125), (0, 0.001, 2e-5))


@pytest.mark.parametrize(
    ("text", "errors"),
    [
        ("order,energy,density\n0,1.5,0.5\n1,-1,0.25\n", (0, 0)),
        (",order,energy,density\n0,0,1.5,0.5\n1,1,-1,0.25\n", (0, 0)),
        (",energy,density\n0,1.5,0.5\n1,-1,0.25\n", (0, 0)),
        ("# columns: n energy density\n0 1.5 0.5\n1 -1 0.25\n", (0, 0)),
        ("order,energy,error,density,error\n0,1.5,0,0.5,0\n1,-1,0.1,0.25,0.02\n", (0.1, 0.02)),
        ("order,energy,density,density_err,dE\n0,1.5,0.5,0,0\n1,-1,0.25,0.02,0.1\n", (0.1, 0.02)),
        ("order energy density\n0 1.5 0.5\n1 -1.0(1) 0.25 +/- 0.02\n", (0.1, 0.02)),
    ],
)
def test_several_columns_of_values_are_several_series(tmp_path, text, errors):
    (tmp_path / "table.csv").write_text(text)
    found = dagc.resum_files(tmp_path / "table.csv")
    assert list(found) == ["energy", "density", "series"] and found["series"] == found["energy"]
    assert (found["energy"].terms, found["density"].terms) == ((1.5, -1), (0.5, 0.25))
    assert (found["energy"].term_errors[1], found["density"].term_errors[1]) == errors


@pytest.mark.parametrize("name", ["n", "D", "DO", "dlog_z_dbeta", "double_occupancy", "density_1", "spread"])
def test_a_column_is_an_error_only_if_its_name_says_so(tmp_path, name):
    (tmp_path / "table.csv").write_text(f"order,log_z,{name}\n0,1.5,0.5\n1,-1,0.25\n2,0.5,\n")
    found = dagc.resum_files(tmp_path / "table.csv")
    assert found[name].terms == (0.5, 0.25) and found["series"].term_errors == (0, 0, 0)
    assert "taken as exact" in found["series"].notes[0]


def test_a_pandas_file_with_one_series_keeps_the_plain_key(tmp_path):
    (tmp_path / "table.csv").write_text(",order,energy\n0,0,1.5\n1,1,0.25\n")
    found = dagc.resum_files([tmp_path / "table.csv"])
    assert list(found) == ["series"] and (found["series"].terms, found["series"].term_errors) == (
        (1.5, 0.25),
        (0, 0),
    )


@pytest.mark.parametrize("wrong", [3, None, [[]], "a\0b"])
def test_what_is_not_a_path_is_refused(wrong):
    with pytest.raises(dagc.DagcError, match="the name of a file"):
        dagc.resum_files(wrong)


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
        ("E,order,E\n1,0,2\n", "two columns that could be 'E'"),
        ("order,E,stat error,sys error\n0,1,2,3\n", "two columns that could be the error of 'E'"),
        ("order,a,b,da,x_err\n0,1,2,3,4\n", "whose error is 'x_err'"),
        ("order,E,error (%)\n0,1,2\n", "relative error"),
        ("order,E,dE\n0,1.0(2),0.2\n", "both with the value and in its own column"),
        ("order,E,n\n0,1,2\n1,,3\n2,1,4\n", "line 3: the E value is missing"),
        ("order,E,\n0,1,2\n", "no heading for column 3"),
        ("0 1.0(2) 3.0(1)\n", "3 columns and no headings"),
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


@pytest.mark.parametrize("sign", ["", "-"])
@pytest.mark.parametrize(
    "names", ["G,Sigma", "g,sigma", "G,SIGMA", "G,\u03a3", "G,SE", "chi,Delta", "n1,Sigma(iw)"]
)
def test_a_heading_that_may_be_an_error_or_a_series_is_refused_with_the_way_to_choose(tmp_path, names, sign):
    first = names.split(",")[0]
    with pytest.raises(dagc.DagcError, match=f"may be the error of '{first}'.*{first}_error.*_value"):
        read(tmp_path, f"order,{names}\n0,1.5,0.5\n1,-1,{sign}0.25\n")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("G,Sigma_value", {"G": (1, 0), "Sigma_value": (2, 0)}),
        ("G,Delta_value", {"G": (1, 0), "Delta_value": (2, 0)}),
        ("G,G_error", {"series": (1, 2)}),
        ("G,sigma_G", {"series": (1, 2)}),
        ("value,Sigma", {"series": (1, 2)}),
        ("Sigma", {"series": (1, 0)}),
        ("Sigma,error", {"series": (1, 2)}),
        ("Sigma,dSigma", {"series": (1, 2)}),
        ("Re Sigma,Im Sigma", {"Re Sigma": (1, 0), "Im Sigma": (2, 0)}),
        ("ReSigma,ImSigma,ImSigma_err", {"ReSigma": (1, 0), "ImSigma": (2, 3)}),
        ("G,G_err,Sigma", {"G": (1, 2), "Sigma": (3, 0)}),
        ("G,Sigma,G_err,Sigma_err", {"G": (1, 3), "Sigma": (2, 4)}),
    ],
)
def test_sigma_is_a_series_or_an_error_where_the_other_headings_tell(tmp_path, names, expected):
    row = ",".join(str(k) for k in range(names.count(",") + 2))
    (tmp_path / "table.csv").write_text(f"order,{names}\n{row}\n")
    found = dagc.resum_files(tmp_path / "table.csv")
    assert {key: (found[key].terms[0], found[key].term_errors[0]) for key in expected} == expected


def test_a_small_sigma_beside_a_named_value_is_its_error_and_noted(tmp_path):
    result = read(tmp_path, "order,energy,sigma\n0,1.5,0\n1,-1,0.25\n")
    assert result.term_errors == (0, 0.25) and "sigma_value if it is a series" in result.notes[0]
    with pytest.raises(dagc.DagcError, match="may be the error of 'energy'"):
        read(tmp_path, "order,energy,sigma\n0,1.5,0\n1,-1,-0.25\n")
