"""The files of Tecplot, X-Plane and VSPAERO, and AeroDyn 13's tables side by side."""

import textwrap

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

from adjoint_ccd import InputError
from adjoint_ccd.rotor import read_polar

CLEAN = np.array([(-6, -0.4, 0.013), (-1, 0.1, 0.007), (3, 0.55, 0.009), (9, 1.15, 0.018)])
ROUGH = CLEAN * [1, 0.8, 2]
NAMES = 'VARIABLES = "alpha" "CL" "CD"\n'


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("programs") / "section.dat"

    def table_in(text, **options):
        path.write_text(text, encoding="utf-8")
        polar = read_polar(path, **options)
        return np.column_stack([np.degrees(polar.alpha), polar.cl, polar.cd])

    return table_in


def rows(table=CLEAN, template="{0:g} {1:g} {2:g}"):
    return "".join(template.format(*row) + "\n" for row in table)


def xplane(version, *tables, count=None):
    """Each table is (Reynolds number in millions, rows)."""
    text = f"I\n{version} Version\n1234 device type code\n"
    if version >= 1100:
        text += "0.12\n0.75\n" + "-0.25000  0.00000\n" * 14 + f"{count or len(tables)}\n"
    for millions, table in tables:
        text += f"{millions} 0.1 0.3" + " 1.50000" * 22 + "\nalpha cl cd cm:\n"
        text += rows(table, "{0:6.1f} {1:8.5f}\t{2:8.5f} -0.05000")
    return text


def vspaero(names, *sweeps, banner="", extra=""):
    """Each sweep is (sideslip, Mach number, Reynolds number in millions, rows)."""
    text = banner + "".join(f"{name:^17}" for name in names.split()) + "\n"
    for beta, mach, millions, table in sweeps:
        for alpha, cl, cd in table:
            known = {"Beta": beta, "Mach": mach, "AoA": alpha, "Re/1e6": millions}
            known |= {"CL": cl, "CLtot": cl, "CDtot": cd, "E": "-nan(ind)"}
            text += "".join(f"{known.get(name, 0.004)!s:>22}" for name in names.split())
            text += extra + "\n"
    return text


@seed(1)
@given(
    names=st.permutations(["alpha", "CL", "CDp", "CD"]),
    quote=st.sampled_from(['"{}"', "'{}'", "{}"]),
    between=st.sampled_from([" ", ",", ", ", "\n", ",\n  ", "\t"]),
    case=st.sampled_from([str.upper, str.lower]),
    packing=st.sampled_from(["F=POINT", "DATAPACKING = POINT", "F=BLOCK", "DATAPACKING=BLOCK"]),
    settings=st.sampled_from([", ", " ", "\n "]),
    width=st.integers(10, 90),
    tables=st.sampled_from([[CLEAN], [CLEAN, ROUGH]]),
)
def test_any_tecplot_file(read, names, quote, between, case, packing, settings, width, tables):
    text = case('TITLE = "Zone 2, I=9"\n# a comment\nVARIABLES = ')
    text += between.join(map(quote.format, names)) + '\nDATASETAUXDATA Common.Re="3e6"\n'
    for table in tables:
        zone = [
            'ZONE T="run # 1, F=BLOCK"',
            "I=4",
            "J=1",
            packing,
            'AUXDATA I="7"',
            "DT=(SINGLE SINGLE)",
        ]
        columns = dict(zip(["alpha", "CL", "CD", "CDp"], [*table.T, table[:, 2] / 3], strict=True))
        values = np.array([columns[name] for name in names])
        numbers = " ".join(f"{x:g}" for x in (values if "BLOCK" in packing else values.T).flat)
        text += case(settings.join(zone)) + "\n"
        text += textwrap.fill(numbers, width, break_on_hyphens=False, break_long_words=False) + "\n"
    for number, table in enumerate(tables, start=1):
        assert read(text, table=number) == pytest.approx(table)


OLD = "Beta Mach AoA Re/1e6 CL CDo CDi CDtot CDt CDtot_t CS L/D E CFx CMl"
NEW = "Beta Mach AoA Re/1e6 CLo CLi CLtot CDo CDi CDtot L/D E CLwtot CDwtot StallFactor"
BANNER = "   Surface Integration Forces and Moments -->   Wake Induced Forces -->\n Surf-Surf-\n"
ONE = {
    "Tecplot, commas in names": 'variables="alpha, deg","cl","cd"\nzone, t="a"\n' + rows(),
    "Tecplot, no zone": 'VARIABLES = "AoA", "C<sub>D</sub>", "C<sub>L</sub>"\n'
    + rows(CLEAN, "{0}, {2}, {1}"),
    "Tecplot, one line": 'TITLE="t" VARIABLES=alpha (deg) cd cl ZONE I=4\n'
    + rows(CLEAN, "{0} {2} {1}"),
    "Tecplot, radians": 'VARIABLES = "alpha [rad]" "cl" "cd"\n'
    + rows(CLEAN * [np.pi / 180, 1, 1], "{0} {1} {2}"),
    "Tecplot, other names": 'VARIABLES = "alpha" "CL_exp" "CD_exp"\nZONE\n' + rows(),
    "Tecplot, remarks": NAMES + "ZONE\n" + rows(CLEAN, "{0} {1} {2} in zone 2, Re=1e5"),
    "Tecplot, no names": "VARIABLES\n= V1 V2 V3\nZONE\n" + rows(),
    "Tecplot, wrapped": NAMES + "ZONE\n" + rows(CLEAN, "{0} {1}\n{2}"),
    "Tecplot, repeats": "VARIABLES = Mach alpha cl cd\nZONE I=4 F=BLOCK\n4*0.2\n"
    + rows(CLEAN.T, "{0}, {1}, {2}, {3}"),
    "Tecplot, drawings": NAMES
    + "ZONE\n"
    + rows()
    + 'TEXT X=10, Y=20,\nT="stall"\nGEOMETRY X=0, Y=0, T=LINE3D\n1\n2\n0 0 0.1\n1 1 0.1\n',
    "a note on variables": "Variables = angle, lift, drag\nalpha cd cl\n"
    + rows(CLEAN, "{0} {2} {1}"),
    **{f"X-Plane {v}": xplane(v, (3.0, CLEAN)) for v in (700, 900, 1100, 1110)},
    "VSPAERO": vspaero(OLD, (0, 0.1, 10, CLEAN)),
    "VSPAERO without Re": vspaero("Mach AoA Beta CL CDo CDi CDtot", (0, 0.1, 10, CLEAN)),
    "VSPAERO, unnamed column": vspaero(OLD, (0, 0.1, 10, CLEAN), extra=" 0.0"),
    "VSPAERO 7": vspaero(NEW, (0, 0.1, 10, CLEAN), banner=BANNER),
}


@pytest.mark.parametrize("name", ONE)
def test_one_table(read, name):
    assert read(ONE[name]) == pytest.approx(CLEAN)


SEVERAL = {
    "Tecplot zones": (
        NAMES + 'ZONE T="clean"\n' + rows() + 'ZONE T="60 grit"\n' + rows(ROUGH),
        "1: zone 'clean'; 2: zone '60 grit'",
    ),
    "Tecplot grid": (
        "VARIABLES = Mach alpha cl cd\nZONE I=4, J=2\n"
        + rows(CLEAN, "0.3 {0} {1} {2}")
        + rows(ROUGH, "0.5 {0} {1} {2}"),
        "1: Mach 0.3; 2: Mach 0.5",
    ),
    "X-Plane": (xplane(1110, (0.2, CLEAN), (0.6, ROUGH)), "1: Re 200000; 2: Re 600000"),
    "X-Plane 900": (xplane(900, (0.2, CLEAN), (0.6, ROUGH)), "1: Re 200000; 2: Re 600000"),
    "VSPAERO, sideslip": (
        vspaero(NEW, (0, 0.1, 1, CLEAN), (5, 0.1, 1, ROUGH), banner=BANNER),
        r"1: Beta 0, Mach 0.1, Re 1e\+06; 2: Beta 5,",
    ),
    "VSPAERO, Mach": (
        vspaero(OLD, (0, 0.7, 1, CLEAN), (0, 0.71, 1, ROUGH)),
        "2: Beta 0, Mach 0.71",
    ),
    "VSPAERO, Re": (vspaero(OLD, (0, 0, 0.2, CLEAN), (0, 0, 0.5, ROUGH)), "2: .*Re 500000"),
    "AeroDyn 13": (
        "t\nt\n3 Number of airfoil tables\n0.5 1.0 2.0 Table ID\n14.5 15.0 15.5 Stall angle (deg)\n"
        + rows(np.hstack([CLEAN, ROUGH]), "{0} {1} {2} {4} {5} {4} {5}"),
        "1: table ID 0.5; 2: table ID 1; 3: table ID 2",
    ),
}


@pytest.mark.parametrize("name", SEVERAL)
def test_several_tables(read, name):
    text, listing = SEVERAL[name]
    with pytest.raises(InputError, match=listing):
        read(text)
    assert read(text, table=1) == pytest.approx(CLEAN)
    assert read(text, table=2) == pytest.approx(ROUGH)


REFUSED = {
    "only pressure drag": ('VARIABLES = "alpha"\n"CL"\n"CDp"\nZONE\n' + rows(), "line 1.*the drag"),
    "zone cut short": (NAMES + "ZONE I=5\n" + rows(), "line 2 promises 5 rows"),
    "empty zone": (NAMES + "ZONE I=4\n" + rows() + "ZONE I=4\n", "line 7 has no numbers"),
    "block too long": (NAMES + "ZONE I=3 F=BLOCK\n" + rows(), "line 2 promises 3 rows"),
    "block cut short": (NAMES + "ZONE I=4 F=BLOCK\n" + rows()[:-7], "line 2 has 11 values"),
    "block not declared": (NAMES + "ZONE I=4\n" + rows(CLEAN.T, "{} {} {} {}"), "DATAPACKING"),
    "a name too many": ("VARIABLES = Re alpha cl cd\nZONE\n" + rows(), "rows of its 4 variables"),
    "a name too few": (NAMES + "ZONE F=POINT\n" + rows(CLEAN[:3], "{} {} {} 0"), "its 3 variables"),
    "short row": (NAMES + "ZONE\n" + rows() + "12 1.3\n", "line 7 lacks the drag"),
    "damaged row": (NAMES + "ZONE\n" + rows() + "x 1.3 0.03\n", "line 7 has 'x'"),
    "shared variable": (NAMES + "ZONE VARSHARELIST=([1]=1)\n" + rows(), "line 2 has shared"),
    "X-Plane cut short": (xplane(1110, (1, CLEAN), count=2), "line 20 declares 2 tables"),
    "X-Plane row": (xplane(700, (1, CLEAN)) + "10.0 1.2\n", "line 10 lacks the drag"),
    "X-Plane aircraft": ("I\n1100 Version\nACF\nP acf/_name Glider\n", r"\.afl"),
    "VSPAERO, names lost": (vspaero(OLD, (0, 0, 1, CLEAN), extra=" 0 0"), "15 names.*17 columns"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusal(read, name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(text)
