from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from snakemake.cli import parse_config
from snakemake.settings.types import ConfigSettings

import adjoint_ccd as ccd
from adjoint_ccd.optimization.optimizers import check_optimizer
from adjoint_ccd.pipeline.config import changed_settings, load_settings, read_yaml
from adjoint_ccd.pipeline.settings import Settings
from adjoint_ccd.pipeline.yaml_text import dump
from adjoint_ccd.plants import quadrotor
from adjoint_ccd.plants.quadrotor_model import Model

SHIPPED = Path(__file__).parents[2] / "config.yaml"
POLAR = "alpha cl cd\n" + "".join(f"{a} {a / 10} 0.01\n" for a in range(-12, 13))


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text, encoding="utf-8", **overrides):
        Path("config.yaml").write_bytes(text.encode(encoding))
        return load_settings("config.yaml", overrides)

    return load


def keys(tree):
    return {key: keys(value) for key, value in tree.items()} if isinstance(tree, dict) else None


def test_the_shipped_file_states_every_setting_at_its_default():
    assert load_settings(SHIPPED) == Settings()
    assert keys(read_yaml(SHIPPED) | {"studies": {}}) == keys(Settings().model_dump())


def test_the_quadrotors_defaults_are_those_of_the_library():
    """They stand twice, since reading the settings must not import JAX."""
    library = vars(Model()) | quadrotor.LOOP
    for key, value in Settings().quadrotor.model.model_dump(exclude={"polar"}).items():
        np.testing.assert_array_equal(value, library[key], err_msg=key)


def test_a_key_left_out_keeps_its_own_default(load):
    settings = load("cartpole: {gradient_check: {step: 1e-5}, model: {m: {upper: 3}}}")
    assert settings.cartpole.gradient_check.method == "forward"
    assert changed_settings(settings) == ["cartpole.gradient_check.step", "cartpole.model.m.upper"]


def test_overrides_arrive_as_strings_and_mean_what_they_say(load):
    settings = load(
        "quadrotor: {model: {steps: 010, mass: 2}}\ncartpole: {model: {steps: 3e3}}",
        quadrotor={"epsilons": ["2e-2", ".01"], "model": {"mass": "1.5"}},
        cartpole={"gradient_check": {"steps": "null"}},
    )
    assert settings.quadrotor.epsilons == [0.01, 0.02]
    assert (settings.quadrotor.model.mass, settings.quadrotor.model.steps) == (1.5, 10)
    assert (settings.cartpole.model.steps, settings.cartpole.gradient_check.steps) == (3000, None)


@given(st.floats(1e-300, 1e300), st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "{:.17g}"]))
def test_any_spelling_of_a_number_is_that_number(value, spelling):
    overrides = {"quadrotor": {"model": {"dt": spelling.format(value)}}}
    assert load_settings(SHIPPED, overrides).quadrotor.model.dt == value


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, end):
    lines = ["quadrotor:  # 20 °C, mesuré", "  model:", "    mass: 2", ""]
    assert load(end.join(lines), encoding).quadrotor.model.mass == 2


def test_a_study_or_a_polar_may_be_just_its_file(load):
    Path("plant é.py").touch()
    Path("a.dat").write_text(POLAR)
    settings = load("studies: {mine: plant é.py}\nquadrotor: {model: {polar: a.dat}}")
    assert settings.studies["mine"].file == "plant é.py"
    assert settings.quadrotor.model.polar.file == "a.dat"


def test_an_ambiguous_polar_is_refused_until_an_option_settles_it(load):
    Path("a.dat").write_text(POLAR + "0 0.1 0.01\n")
    with pytest.raises(ccd.InputError, match="duplicates"):
        load("quadrotor: {model: {polar: a.dat}}")
    assert load("quadrotor: {model: {polar: {file: a.dat, duplicates: mean}}}")


def test_resolved_settings_load_again(load):
    Path("a.py").touch()
    settings = load("studies: {a: {file: a.py, model: {k: 1e-3, on: true, name: no}}}")
    assert settings.studies["a"].model == {"k": 0.001, "on": True, "name": "no"}
    assert load(yaml.safe_dump(settings.model_dump())) == settings


@pytest.fixture(params=["config.yaml", "--configfile", "--config"])
def study_model(request, tmp_path, monkeypatch):
    """What a study gets for its `model`, by each way of giving it."""
    monkeypatch.chdir(tmp_path)
    Path("config.yaml").touch()

    def study_model(text):
        studies = f"{{a: {{file: config.yaml, model: {text}}}}}"
        if request.param == "--config":
            return from_command_line(arguments=[f"studies={studies}"]).studies["a"].model
        Path(name := request.param.strip("-")).write_text(f"studies: {studies}")
        return from_command_line([name] * (name == "configfile")).studies["a"].model

    return study_model


def from_command_line(files=(), arguments=(), **added):
    given = ConfigSettings(parse_config(arguments), list(map(Path, files)), list(arguments))
    return load_settings("config.yaml", given.overwrite_config | added, given)


def test_quotes_keep_text(study_model):
    model = study_model(
        """{naca: "0012", more: ['1e3', "true", "null", "", !!str 7], 0012: 0012, k: [1e-6,.inf]}"""
    )
    more = ["1e3", "true", "null", "", "7"]
    assert model == {"naca": "0012", "more": more, "0012": 12, "k": [1e-6, np.inf]}


def test_a_merge_gives_way_to_own_keys_and_to_earlier_merges(study_model):
    model = study_model("{a: &a {x: 1, y: 1}, b: &b {<<: *a, y: 2, z: 2}, c: {z: 3, <<: [*b, *a]}}")
    assert (model["b"], model["c"]) == ({"x": 1, "y": 2, "z": 2}, {"x": 1, "y": 2, "z": 3})


@pytest.mark.parametrize("text", ["{k: 1, k: 2}", "{k: 1, 'k': 1}", "{<<: {k: 1, k: 2}}"])
def test_a_repeated_key_is_refused_wherever_it_is_given(study_model, text):
    with pytest.raises(ccd.InputError, match=r"config.*, line 1: the key 'k' repeats line 1"):
        study_model(text)


def test_values_to_merge_may_stand_under_a_spare_key(load):
    settings = load("x-fine: &fine {dt: 0.01, steps: 9}\nquadrotor: {model: {<<: *fine, steps: 7}}")
    assert (settings.quadrotor.model.dt, settings.quadrotor.model.steps) == (0.01, 7)


def test_each_source_overrides_the_one_before(load):
    load("quadrotor: {model: {mass: 1, arm: 1, drag: 1, dt: 1}}")
    Path("a.yaml").write_text("quadrotor: {model: {arm: 2, drag: 2, dt: 2}}")
    Path("b.json").write_text('{\n\t"quadrotor": {"model": {"drag": 3, "dt": 3}}\n}')
    settings = from_command_line(
        ["a.yaml", "b.json"], ["quadrotor={model: {dt: 4}}"], scaling={"elements": "5"}
    )
    model = settings.quadrotor.model
    assert (model.mass, model.arm, model.drag, model.dt) == (1, 2, 3, 4)
    assert settings.scaling.elements == 5  # as a Snakefile would set it in `config`
    Path("b.json").write_text('{"optimizer": "SLSQP",\n"optimizer": "SLSQP"}')
    with pytest.raises(ccd.InputError, match=r"b\.json, line 2: the key 'optimizer' repeats"):
        from_command_line(["b.json"])


def test_snakemakes_own_ways_to_give_settings_keep_their_meaning(load):
    load("")
    Path("a.yaml").write_text("studies: {a: {file: a.yaml, model: {wind: off, k: 1_000}}}")
    Path("b.yaml").write_text("__use_yte__: true\nscaling:\n  elements: ?2 * 3")
    settings = from_command_line(["a.yaml", "b.yaml"])
    assert settings.studies["a"].model == {"wind": False, "k": 1000}
    assert settings.scaling.elements == 6
    python = ConfigSettings({"cartpole": {"gradient_check": {"steps": None}}})
    settings = load_settings("config.yaml", python.overwrite_config, python)
    assert settings.cartpole.gradient_check.steps is None


def test_quotes_do_not_matter_where_a_setting_cannot_be_text(load):
    settings = load('cartpole: {model: {steps: "3e3", g: "9.8"}, gradient_check: {step: "null"}}')
    assert (settings.cartpole.model.steps, settings.cartpole.model.g) == (3000, 9.8)
    assert settings.cartpole.gradient_check.step is None


@pytest.mark.parametrize("text", ["0012", "0089", "1e3", "tRUE", "no", "", "<<", "1_0", "é"])
def test_recorded_settings_keep_their_text(load, text):
    settings = load(f"studies: {{a: {{file: config.yaml, model: {{'{text}': '{text}'}}}}}}")
    assert settings.studies["a"].model == {text: text}
    recorded = dump(settings.model_dump())
    assert load(recorded) == settings and yaml.safe_load(recorded) == settings.model_dump()


def test_a_choice_may_be_in_any_letter_case(load):
    text = "optimizer: slsqp\nquadrotor: {model: {spline: BSpline, inflow: CLIPPED, backend: JAX}}"
    assert load(f"{text}\ncartpole: {{gradient_check: {{method: Forward}}}}") == Settings()
    assert check_optimizer("Slsqp") is None
    for given_as, name in {"ipopt": "IPOPT", "pyOptSparse:paropt": "pyoptsparse:ParOpt"}.items():
        assert Settings(optimizer=given_as).optimizer == name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quadrotor: {epsilon: [0.01]}", "quadrotor.epsilon is not a setting. .* epsilons"),
        ("studies: {a: {file: config.yaml, zzz: 1}}", "studies.a.zzz is not .* from .*epsilons"),
        ("quadrotor: {epsilons: [0.01, -1]}", r"epsilons\[1\] should be greater than 0, got -1"),
        ("quadrotor: {epsilons: [0.01, 1e-2]}", "epsilons must not hold a value twice"),
        ("quadrotor: {epsilons: [0,005]}", r"epsilons\[0\] should be greater than 0"),
        ("quadrotor: {model: {Q: -1}}", "quadrotor.model.Q.* greater than or equal to 0"),
        ("quadrotor: {model: {x0: [1, 2]}}", "x0 should have at least 6"),
        ("quadrotor: {model: {mass: true}}", "mass must be a number"),
        ("quadrotor: {model: {mass: nan}}", "mass should be a finite number"),
        ("quadrotor: {model: {steps: 2.5}}", "steps should be a valid integer"),
        ("quadrotor: {model: {spline: cubic}}", "spline should be 'bspline' or 'akima'"),
        ("quadrotor: {model: {polar: absent.dat}}", "polar.file must be a file"),
        ("quadrotor: {model: {polar: {unit: deg}}}", "polar must have a file"),
        ("quadrotor: 3", "quadrotor must hold indented settings"),
        ("cartpole: {model: {m: {lower: 1.5}}}", "cartpole.model.m must have lower <= start"),
        ("cartpole: {model: {min_total_mass: 20}}", "min_total_mass <= m.upper"),
        ("studies: {a: {epsilons: [1]}}", "studies.a.file is missing"),
        ("studies: {../a: config.yaml}", "studies cannot name one '../a'"),
        ("studies: {cartpole: config.yaml}", "a built-in target has that name"),
        ("optimizer: SLSPQ", "SLSPQ"),
        ("cartpole:\n  grid:\n    L: 1\n    L: 2", "line 4: the key 'L' repeats line 3"),
        ("cartpole:\n\tgrid: 1", "line 2"),
        ("- 1", "key: value"),
        ("common: &c {dt: 1}", "common is not a setting.* name it x-common"),
        ("cartpole: {<<: {}, <<: {}}", r"repeats line 1; .*<<: \[\*a, \*b\]"),
        ("cartpole: {<<: 3}", "line 1: expected a mapping"),
        ("cartpole: &a {model: *a}", "line 1: .*recursive"),
    ],
)
def test_a_bad_setting_gets_one_line_that_names_it(load, text, message):
    with pytest.raises(ccd.InputError, match=message) as caught:
        load(text)
    assert "\n" not in str(caught.value)
