"""Reading a case, however it was saved, and changing it from the command line."""

import dataclasses
import tomllib

import pytest

from kinuq_hpc import InputError
from kinuq_hpc.case import schema
from kinuq_hpc.case.case import Case
from kinuq_hpc.case.comparison import differences
from kinuq_hpc.case.overrides import parse_assignments, with_overrides
from kinuq_hpc.case.text import LARGEST_FILE, bundled_cases, read_tables
from kinuq_hpc.models import MODELS
from kinuq_hpc.scheme import Scheme
from kinuq_hpc.solver.collision.workspaces import FLUXES
from kinuq_hpc.solver.faces import RULES
from kinuq_hpc.solver.steppers import STEPPERS
from kinuq_hpc.solver.transport.line import TRANSPORTS
from kinuq_hpc.uq import ESTIMATORS
from kinuq_hpc.uq.laws import LAWS

from ..support import small

TEXT = "# r\u00e9glage\n" + bundled_cases()["swarming"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        *((mark, encoding) for mark in ("", "\ufeff") for encoding in ("utf-8", "utf-16-le", "utf-16-be")),
        ("\ufeff", "utf-32-le"),
        ("", "cp1252"),
    ],
)
def test_any_encoding_and_line_ending_gives_the_same_case(tmp_path, newline, mark, encoding):
    path = tmp_path / "case.toml"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_tables(path) == tomllib.loads(TEXT)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"[time]\nend = 2,5\n", "line 2.*decimal point"),
        (b"[time]\nend = .5\n", "digit on both sides"),
        (b"[model]\ndiffusion = 0.2 + 0.1*theta\n", "in quotes"),
        ("[model]\nname = \u201cswarming\u201d\n".encode(), "straight quotes"),
        (b'[model]\nname = "r\xe9glage"\n', "line 2.*UTF-8"),
        (b"a = " + b"[" * 10**5, "nested too deeply"),
        (b"a = " + b"9" * 10**4, "not valid TOML"),
        (b"#" * (LARGEST_FILE + 1), "at most"),
        (b"\x89HDF\r\n\x1a\n", "a result, not a case"),
        ("a = 1".encode("utf-16")[:-1], "UTF-16"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_an_unreadable_file_names_the_cause(tmp_path, content, cause):
    path = tmp_path / "case.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"case.toml: .*{cause}"):
        read_tables(path)


def test_a_missing_file_suggests_a_bundled_case():
    with pytest.raises(InputError, match="did you mean 'swarming'"):
        read_tables("swarmin")


def overridden(*assignments):
    return Case.from_tables(with_overrides(read_tables("swarming"), parse_assignments(assignments)))


def test_set_takes_toml_values_and_bare_text():
    case = overridden(
        "model.diffusion=0.1 + theta**2", "grid.x.cells=12", "observables.right=w>=0", "model.kernel=local"
    )
    assert case.model.values["diffusion"].source == "0.1 + theta**2"
    assert "kernel" not in case.model.values
    assert case.grid.shape == (12, 100)
    assert case.observables["right"].source == "w>=0"


def test_set_removes_what_it_outdates_but_not_what_it_was_told():
    assert overridden("time.end=4").time.outputs == (0, 1, 3, 4)
    assert overridden("time.every=0.1", "time.end=0.4").time.outputs == (0, 0.1, 0.2, 0.3, 0.4)
    assert overridden("method.nodes=3", "method.name=collocation").method.options == {"nodes": 3}
    normal = overridden("random.theta.distribution=normal", "random.theta.mean=0", "random.theta.std=1")
    assert normal.inputs["theta"].parameters == {"mean": 0, "std": 1}
    with pytest.raises(InputError, match=r"method\.samples: unknown key for collocation"):
        overridden("method.samples=3", "method.name=collocation")


INLINE = {"distribution": "data", "source": "a.csv", "values": [1.0, 2.0], "weights": [1.0, 3.0]}
FROM_FILE = {"distribution": "data", "file": "a.csv", "column": "c", "weights": "n", "decimal": ","}


@pytest.mark.parametrize(
    ("law", "change", "kept"),
    [
        (INLINE, {"file": "b.csv"}, ["distribution"]),
        (INLINE, {"column": "d"}, ["distribution"]),
        (FROM_FILE, {"file": "b.csv"}, FROM_FILE),
        (FROM_FILE, {"values": [1]}, ["distribution"]),
        ({"distribution": "gamma", "shape": 2, "scale": 1}, {"distribution": "scipy.expon"}, []),
        ({"distribution": "scipy.expon", "scale": 1}, {"distribution": "gamma", "shape": 2}, []),
        ({"distribution": "scipy.expon", "scale": 1}, {"distribution": "scipy.expon"}, ["scale"]),
        ({"distribution": "uniform", "low": 0, "high": 1}, {"distribution": "normal"}, []),
        ({"distribution": "uniform", "low": 0, "high": 1}, {"distribution": "beta"}, ["low", "high"]),
        ({"distribution": "lognormal", "mean": 1, "std": 1, "low": 0}, {"log_mean": 0}, ["distribution", "low"]),
        ({"distribution": "lognormal", "log_mean": 1, "log_std": 1}, {"std": 1}, ["distribution"]),
    ],
)
def test_set_removes_what_it_outdates_in_a_law(law, change, kept):
    changed = with_overrides({"random": {"a": law}}, {f"random.a.{key}": value for key, value in change.items()})
    assert changed["random"]["a"] == {key: law[key] for key in kept} | change


def test_set_exchanges_samples_and_tolerance():
    adaptive = {"method": {"seed": 1, "tolerance": 0.1, "max_samples": 9, "observable": "mass"}}
    fixed = with_overrides(adaptive, {"method.samples": 4})
    assert fixed == {"method": {"seed": 1, "samples": 4}}
    assert with_overrides(fixed, {"method.tolerance": 0.2}) == {"method": {"seed": 1, "tolerance": 0.2}}


@pytest.mark.parametrize("initial", ["exp(-w**2)", {"source": "a.csv", "low": [0], "high": [1], "weights": [1]}])
def test_set_gives_the_initial_distribution_a_file(initial):
    changed = with_overrides({"model": {"initial": initial}}, {"model.initial.file": "b.csv"})
    assert changed["model"]["initial"] == {"file": "b.csv"}


@pytest.mark.parametrize("assignment", ["time.end", "=3", "time.end=", "time.end.x=1"])
def test_a_malformed_set_is_refused(assignment):
    with pytest.raises(InputError, match=r"KEY=VALUE|not a table"):
        overridden(assignment)


@pytest.mark.parametrize(
    "tables",
    [*map(read_tables, bundled_cases()), small({"time": {"end": 1, "every": 0.3}, "method.nodes": {"theta": 2}})],
)
def test_the_written_case_reads_back_unchanged(tables):
    text = Case.from_tables(tables).to_toml(step=0.1)
    assert Case.from_tables(tomllib.loads(text)).to_toml(step=0.1) == text
    assert tomllib.loads(text)["scheme"]["stepper"] == "patankar2"


def test_every_name_in_the_schema_is_implemented():
    assert list(schema.MODELS) == list(MODELS)
    assert list(schema.METHODS) == list(ESTIMATORS)
    assert list(schema.LAWS) == [*LAWS, "data"]
    implemented = {"flux": FLUXES, "quadrature": RULES, "stepper": STEPPERS, "transport": TRANSPORTS}
    choices = {name: key.choices for name, key in schema.SCHEME.items() if key.choices}
    assert choices == {k: tuple(v) for k, v in implemented.items()}
    assert list(schema.SCHEME) == [field.name for field in dataclasses.fields(Scheme)]


@pytest.mark.parametrize("variants", [schema.MODELS, schema.LAWS, schema.METHODS, {"time": schema.TIME}])
def test_a_key_refers_only_to_keys_that_exist(variants):
    for keys in variants.values():
        for key in keys.values():
            assert set(key.rivals) <= set(schema.keys_of_any(variants))
            if key.needs:
                assert set(key.needs[1:]) <= set(keys[key.needs[0]].choices)


def test_one_entry_declares_a_new_model_or_method(monkeypatch):
    keys = {"rate": schema.Key("expression", 2, variables=("t",)), "initial": schema.MODELS["linear"]["initial"]}
    monkeypatch.setitem(schema.MODELS, "decay", keys)
    monkeypatch.setitem(schema.METHODS, "chain", {**schema.SEED, "length": schema.Key("integer", 5, least=1, most=9)})
    tables = small({"model.name": "decay", "method.name": "chain"})
    stored = tomllib.loads(Case.from_tables(tables).to_toml(None))
    assert stored["model"] == {"name": "decay", "rate": 2, "initial": tables["model"]["initial"]}
    assert stored["method"] == {"name": "chain", "seed": 0, "length": 5}
    for change, cause in (({"method.length": 10}, "must be from 1 to 9"), ({"model.rate": "w"}, "unknown name 'w'")):
        with pytest.raises(InputError, match=cause):
            Case.from_tables(with_overrides(tables, change))


def test_a_stored_case_without_a_key_has_its_default():
    assert differences("[method]\nsamples = 4", '[method]\nsamples = 4\npoints = "random"\n[output]\nstore = "f"') == ""
    assert differences("", '[method]\npoints = "sobol"') == "method.points is absent there and 'sobol' here"
