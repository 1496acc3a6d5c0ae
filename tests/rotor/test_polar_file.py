import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adjoint_ccd import InputError
from adjoint_ccd.rotor import read_polar

ROWS = [(-4, -0.25, 0.021), (0, 0.2, 0.012), (2.5, 0.47, 0.013), (5, 0.74, 0.016), (12, 1.3, 0.05)]
OTHER = [(alpha, cl + 0.1, cd) for alpha, cl, cd in ROWS]
XFOIL = """
       XFOIL         Version 6.99

 Calculated polar for: test

 1 1 Reynolds number fixed          Mach number fixed

 xtrf =   1.000 (top)        1.000 (bottom)
 Mach =   0.000     Re =     0.100 e 6     Ncrit =   9.000  9.000

   alpha    CL        CD       CDp       CM     Top_Xtr  Bot_Xtr  Top_Itr  Bot_Itr
  ------ -------- --------- --------- -------- -------- -------- -------- --------
"""
XFOIL_ROW = "{a:8.3f}{l:9.4f}{d:10.5f}   0.00300  -0.0500   0.5000   1.0000  20.0000 160.0000"
XFLR5 = "xflr5 v6.61\n\n Calculated polar for: t\n\n 1 1 Reynolds number fixed\n\n"
QBLADE = (
    "t POLARNAME - name\n0 ISDECOMPOSED - no\nREYNOLDS 1.0E+06 2.0E+06 - list\n---Polar Data---\n"
)


def lines(template="{a} {l} {d}", rows=ROWS):
    return "".join(template.format(a=a, l=cl, d=cd, o=cl + 0.1) + "\n" for a, cl, cd in rows)


def values(polar):
    return np.column_stack([np.degrees(polar.alpha), polar.cl, polar.cd])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("polar") / "polar.txt"

    def write_and_read(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return values(read_polar(path, **options))

    return write_and_read


def test_files_of_real_programs(shared):
    expected = json.loads(shared("polars/expected.json").read_text())
    assert len(expected) >= 10
    for name, facts in expected.items():
        several = len(facts.get("rows_per_table", [])) > 1
        found = values(read_polar(shared(f"polars/{name}"), table=1 if several else None))
        assert len(found) == facts["n_distinct_alpha"], name
        assert found[[0, -1], 0] == pytest.approx(facts["alpha_range_deg"]), name
        for sample in facts["samples"]:
            nearest = found[np.abs(found[:, 0] - sample[0]).argmin()]
            assert nearest == pytest.approx(sample, rel=1e-12, abs=1e-9), name


def test_second_table_of_a_real_file(shared):
    path = shared("polars/aerodyn15_two_tables.dat")
    assert len(read_polar(path, table=2).alpha) == 24
    with pytest.raises(InputError, match=r"2 tables.*table=1"):
        read_polar(path)


@pytest.mark.parametrize(
    ("name", "to_degrees"),
    [
        ("reference/naca0012_re100k_authors.dat", 1),
        ("propellers/naca0012.txt", 1),
        ("propellers/naca4412.dat", 180 / np.pi),
    ],
)
def test_reference_polars_agree_with_numpy(shared, name, to_degrees):
    expected = np.loadtxt(shared(name), skiprows=3)[:, :3] * [to_degrees, 1, 1]
    assert values(read_polar(shared(name))) == pytest.approx(expected, rel=1e-14)


SAME = {
    "no header": lines(),
    "XFOIL, 9 columns": XFOIL + lines(XFOIL_ROW),
    "two sweeps from zero": XFOIL + lines(XFOIL_ROW, ROWS[1:] + ROWS[1::-1]),
    "two files joined": XFOIL + lines(XFOIL_ROW, ROWS[1:]) + XFOIL + lines(XFOIL_ROW, ROWS[:2]),
    "stars": XFOIL + lines(XFOIL_ROW, ROWS[:3]) + lines("{a} {l} {d}******* 1 ****", ROWS[3:]),
    "stars, no header": lines("{a} {l} {d} ********"),
    "fields run together": lines("{a:.3f} {l:.4f} {d:.5f}-10.0000"),
    "XFLR5 CSV": XFLR5 + "alpha,CL,CD,CDp,Cm,Top Xtr\n" + lines(" {a}, {l}, {d}, 0, 0, 1, 1, 0"),
    "QBlade": QBLADE + "AOA CL CD CM\n" + lines("{a} {l} {d} 0"),
    "CCBlade": "4412 3 blades\n1e5\n0.0\n" + lines(),
    "numbers in titles": "2024 1 5\n1 2 3 test\n0.1 0.2\nalpha cl cd\n" + lines(),
    "names in a title": "Cl and Cd versus alpha\n" + lines(),
    "three-word title": "My best airfoil\n" + lines(),
    "column order": "CD,Cm,ALPHA,cl\n" + lines("{d},0,{a},{l}"),
    "spaces in names": "Top Xtr  Cd (-)  Alpha (deg)  Cl (-)\n" + lines("1 {d} {a} {l}"),
    "long names": "Lift coefficient\tAngle of attack\tDrag coefficient\n" + lines("{l}\t{a}\t{d}"),
    "ratio column": "alpha,Cl/Cd,Cl,Cdp,Cd\n" + lines("{a},9,{l},0,{d}"),
    "commented header": "# wind tunnel\n# cl cd alpha\n" + lines("{l} {d} {a}"),
    "units line": "\u03b1,c_l,c_d\n[deg],[-],[-]\n" + lines("{a},{l},{d}"),
    "index column": ",alpha,cl,cd\n" + lines("7,{a},{l},{d}"),
    "text column": "airfoil,alpha,cl,cd\n" + lines("NACA 0012,{a},{l},{d}"),
    "text column, blanks": "airfoil alpha cl cd\n-\n" + lines("naca {a} {l} {d}"),
    "empty columns": "Title;;;\n;;;\n" + lines(";{a};{l};{d};"),
    "semicolons": "sep=;\nalpha;cl;cd\n" + lines("{a};{l};{d}").replace(".", ","),
    "tabs and decimal commas": lines("{a}\t{l}\t{d}").replace(".", ","),
    "quoted decimal commas": lines('"{a}","{l}","{d}"').replace(".", ","),
    "Markdown": "| alpha | cl | cd |\n|--|--|--|\n" + lines("| {a} | {l} | {d} |"),
    "remarks": lines("{a} {l} {d} ! ok", ROWS[:2]) + "# restarted\n" + lines(rows=ROWS[2:]) + "EOT",
    "Fortran exponents": lines("{a:E} {l:E} {d:E}").replace("E", "D"),
    "typeset minus": lines("{a}°\xa0{l}\xa0{d}").replace("-", "\u2212"),
    "one Reynolds number a row": "Re,alpha,cl,cd\n" + lines("{d}e7,{a},{l},{d}"),
}


@pytest.mark.parametrize("name", SAME)
def test_layouts_give_the_clean_result(read, name):
    assert read(SAME[name]) == pytest.approx(np.array(ROWS))


@given(
    rows=st.permutations(ROWS + ROWS[:2]),
    names=st.permutations(["alpha", "cl", "cd", "cm"]),
    separator=st.sampled_from([" ", "\t", ",", ", ", ";"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "cp437", "mac-roman"]),
    decimal=st.sampled_from(".,"),
)
def test_any_mix_of_habits(read, rows, names, separator, case, end, encoding, decimal):
    cells = [dict(zip(["alpha", "cl", "cd", "cm"], (*row, -0.1), strict=True)) for row in rows]
    body = end.join(separator.join(str(row[name]) for name in names) for row in cells)
    body = body if "," in separator else body.replace(".", decimal)
    text = end.join(["Flügel, 20 °C", case(separator.join(names)), body])
    assert read(text, encoding) == pytest.approx(np.array(ROWS))


@given(st.text('0123456789 .,;-e*\t\n"#alphcd', max_size=80))
def test_any_text_gives_a_polar_or_a_message(read, text):
    try:
        assert np.isfinite(read("alpha cl cd\n" + text)).all()
    except InputError as error:
        assert "polar.txt" in str(error)


TWO_TABLES = {
    "one after another": "alpha cl cd\n" + lines() + "alpha cl cd\n" + lines(rows=OTHER),
    "under remarks": "# Re 1e5\n" + lines() + "# Re 2e5\n" + lines(rows=OTHER),
    "parted by a blank line": lines() + "\n" + lines(rows=OTHER),
    "QBlade": QBLADE + "AOA CL CD CM CL CD CM\n" + lines("{a} {l} {d} 0 {o} {d} 0"),
    "QBlade, decomposed": QBLADE.replace("0 ISD", "1 ISD")
    + "AOA CL CD CM CL_ATT CL_SEP F_ST CL CD CM CL_ATT CL_SEP F_ST\n"
    + lines("{a} {l} {d} 0 1 1 1 {o} {d} 0 1 1 1"),
    "AeroDyn 13": "t\nt\n2 Number of airfoil tables\n1.0 2.0 Table ID\n"
    + lines("{a} {l} {d} {o} {d}"),
    "Reynolds column": "Re,alpha,cl,cd\n" + lines("1e5,{a},{l},{d}\n2e5,{a},{o},{d}"),
}


@pytest.mark.parametrize("name", TWO_TABLES)
def test_several_tables_need_a_choice(read, name):
    with pytest.raises(InputError, match=r"2 tables.*option table"):
        read(TWO_TABLES[name])
    assert read(TWO_TABLES[name], table=1) == pytest.approx(np.array(ROWS))
    assert read(TWO_TABLES[name], table=2) == pytest.approx(np.array(OTHER))
    with pytest.raises(InputError, match="no table 3"):
        read(TWO_TABLES[name], table=3)


def test_one_angle_with_two_values_needs_a_choice(read):
    text = lines() + "0 0.3 0.014\n"
    with pytest.raises(InputError, match=r"angle 0 .* line 2 .* line 6.*option duplicates"):
        read(text)
    expected = {"first": [0, 0.2, 0.012], "last": [0, 0.3, 0.014], "mean": [0, 0.25, 0.013]}
    for choice, row in expected.items():
        assert read(text, duplicates=choice)[1] == pytest.approx(row)


@pytest.mark.parametrize("scale", [1, np.pi / 180], ids=["degrees", "radians"])
@pytest.mark.parametrize("reach", [2, 5, 15, 90, 180])
def test_content_settles_the_unit(read, reach, scale):
    degrees = np.linspace(-reach, reach, 41)
    cl = 0.2 + 0.1 * degrees * np.exp(-((degrees / 25) ** 2))
    found = read(lines(rows=[(a * scale, lift, 0.02) for a, lift in zip(degrees, cl, strict=True)]))
    assert found[:, 0] == pytest.approx(degrees)


def test_flat_lift_leaves_the_unit_open(read):
    flat = lines(rows=[(-1, 0, 0.5), (0, 0, 0.5), (1, 0, 0.5)])
    with pytest.raises(InputError, match=r"degrees or radians.*option unit"):
        read(flat)
    in_degrees = [read(flat, unit="deg"), read("alpha[°] cl cd\n" + flat), read(XFOIL + flat)]
    in_radians = [read(flat, unit="rad"), read("alpha_rad cl cd\n" + flat)]
    in_radians.append(read("! alpha cl cd\n! (rad) (-) (-)\n" + flat))
    assert [found[-1, 0] for found in in_degrees] == pytest.approx([1] * 3)
    assert [found[-1, 0] for found in in_radians] == pytest.approx([180 / np.pi] * 3)


@pytest.mark.parametrize("end", [180, 3.14159])
def test_cylinder(read, end):
    found = read(lines(rows=[(-end, 0, 0.5), (end, 0, 0.5)]))
    assert found == pytest.approx(np.array([(-180, 0, 0.5), (180, 0, 0.5)]), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "it is empty"),
        ("NACA 0012\n1.0 0.0\n0.5 0.05\n", {}, "no table"),
        (XFOIL, {}, "header but no rows"),
        ("alpha,cl,cd\n0,0.2,0.01\n", {}, "only one angle"),
        ("alpha,cl,cm\n" + lines("{a},{l},{d}"), {}, "no column for the drag"),
        ("radius,chord,twist\n" + lines("{a},{l},{d}"), {}, "no column for the angle"),
        ("Anstellwinkel;ca;cw\n" + lines("{a};{l};{d}"), {}, "Call the three columns alpha"),
        ("alpha,cl,cl,cd\n" + lines("{a},{l},{l},{d}"), {}, "2 lift and 1 drag"),
        (lines() + "13 1.2", {}, "line 6 lacks the drag"),
        (lines() + "13 ****** 0.1", {}, r"line 6 has '\*+' for the lift"),
        (lines() + "13 NaN 0.1", {}, "line 6 has 'NaN'"),
        (lines() + "13 1e999 0.1", {}, "line 6 has '1e999'"),
        ("alpha,cl,cd\n#DIV/0!,0.1,0.1\n" + lines("{a},{l},{d}"), {}, "line 2 has '#DIV/0!'"),
        ("alpha,cl,cd\n(5.0),(0.3),0.03\n" + lines("{a},{l},{d}"), {}, r"line 2 has '\(5.0\)'"),
        ("5.0- 0.3- 0.03\n" + lines(), {}, "line 1 has '5.0-'"),
        ("(5.00) -0.35 0.03\n" + lines(), {}, r"line 1 has '\(5.00\)'"),
        (lines("{a}\t{l}\t{d}\t0") + "13\t\t0.1\t0.1", {}, "line 6 lacks the lift"),
        (lines("{a:5} {l:5} {d:5} 0.1") + "   13         0.1 0.1", {}, "line 6 has a gap"),
        ("9 NumAlf\n" + lines(), {}, "promises 9 rows"),
        (lines("{a} {d} {l}"), {}, "drag is never negative"),
        (lines("1e5 {a} {l} {d}"), {}, "more than a full turn"),
        (lines(), {"unit": "rad"}, "more than a full turn"),
        (lines(), {"unit": "degrees"}, '"deg" or "rad"'),
        (lines(), {"table": 0}, "no table 0"),
        (lines(), {"table": 1.0}, "whole number"),
        (lines(), {"duplicates": "max"}, '"first", "last" or "mean"'),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
