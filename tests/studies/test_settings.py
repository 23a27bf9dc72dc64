import unicodedata

import pytest
import yaml
from snakemake.cli import parse_config

from mlsa.studies import SCALES, STUDIES
from mlsa.studies.league.runs import series as league_series
from mlsa.studies.pipeline.flow import Flow
from mlsa.studies.pipeline.settings import read_user_settings, resolve

CLEAN = """\
seed: 7
clt:
  accuracy: 1/64
  parameters: {alpha: 97.5%, volatility: 1e-1}
league:
  models:
    café: {model: modèle.py:book, alpha: 99%}
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "modèle.py").write_text(
        "import mlsa\nbook = mlsa.Model(lambda y, z: y[0] + z[0], 1, 1)\n"
    )

    def reader(content):
        (tmp_path / "settings.yaml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_user_settings(tmp_path / "settings.yaml")

    return reader


def test_a_users_changes_are_merged_in(read):
    settings = resolve("quick", read(CLEAN))
    assert {settings[study]["seed"] for study in STUDIES} == {7}
    assert settings["clt"]["accuracy"] == 1 / 64 and settings["clt"]["first_k"] == 32
    assert settings["clt"]["parameters"] == {"alpha": 0.975, "volatility": 0.1}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace(": ", " :   ").replace("\n", "  \n").replace("%", " %"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
    ],
)
def test_untidy_files_read_like_a_clean_one(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sed: 1", "did you mean 'seed'"),
        ("clt: {rnus: 5}", "clt: unknown key 'rnus'.*did you mean 'runs'"),
        ("clt: {runs: many}", "clt.runs: 'many' is not a finite number"),
        ("clt: {runs: -5}", "clt.runs: -5 is less"),
        ("clt: {accuracy: '0,01'}", "clt.accuracy: '0,01'"),
        ("clt: {parameters: {volatilty: 1}}", "did you mean 'volatility'"),
        ("clt: {parameters: {alpha: 99.5}}", "write 0.995"),
        ("clt: 5", "expected settings"),
        ("league: {methods: [mlr2]}", "league.methods.0: 'mlr2' is not one of"),
        ("league: {models: {a: {model: none.py:m, alpha: 0.9}}}", "no file"),
        ("league: {models: {a: {model: modèle.py:m, alpha: 0.9}}}", "no mlsa.Model named 'm'"),
        ("seed: 1\nseed: 2", "line 2: 'seed' is given twice"),
        ("clt: {<<: 5}", "clt.<<: expected a mapping"),
        ("clt: {[a]: 5}", "line 1: a key must be a name"),
        ("clt: Off", "a study cannot be turned off"),
        ("seed: [", "not valid YAML"),
        ("just words", "should hold settings"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(read, tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        Flow("quick", read(text), ("clt", "league"), root=tmp_path)


def from_command_line(*entries):
    return Flow.from_config(parse_config(["studies=clt", *entries])).settings


@pytest.mark.parametrize("word", ["off", "Off", "OFF", "no", "No", "false", "False", "FALSE"])
def test_every_spelling_of_off_removes(read, word):
    text = f"{{cases: {{swap: {word}}}}}"
    for settings in resolve("quick", read(f"league: {text}")), from_command_line(f"league={text}"):
        assert "swap" not in settings["league"]["cases"] and len(settings["league"]["cases"]) == 5


def test_a_name_that_spells_off_stays_a_name(read):
    names = ["no", "off", "False", "on", "null"]
    models = ", ".join(f"{name}: {{model: modèle.py:book, alpha: 0.9}}" for name in names)
    text = f"{{models: {{{models}}}}}"
    for settings in resolve("quick", read(f"league: {text}")), from_command_line(f"league={text}"):
        assert list(settings["league"]["models"]) == names
    with pytest.raises(ValueError, match=r"league\.models: .* put it in quotes"):
        resolve("quick", {"league": yaml.safe_load(text)})  # as --configfile reads it


def test_merge_keys_mean_what_they_do_in_yaml(read):
    text = (
        "{steps: {published: {exact: &a {gain: 3, offset: 4}, nested: &b {offset: 5, <<: *a}},"
        " converged: {exact: {<<: [*b, *a]}, nested: {<<: [*a, *b], gain: 6}}}}"
    )
    settings = resolve("quick", read(f"clt: {text}"))
    assert settings == from_command_line(f"clt={text}")
    published, converged = settings["clt"]["steps"].values()
    # A mapping's own keys win, and then those of the earlier source.
    assert published["nested"] == converged["exact"] == {"gain": 3, "offset": 5}
    assert converged["nested"] == {"gain": 6, "offset": 4}


def test_a_merged_model_is_found_from_the_files_folder(read):
    text = "league: {models: {a: &a {model: modèle.py:book, alpha: 0.9}, b: {<<: *a, alpha: 0.8}}}"
    models = read(text)["league"]["models"]
    assert models["b"] == models["a"] | {"alpha": 0.8}


def laughs(levels, form="[{}]"):
    """Each line stands for ten of the line before."""
    lines = (f"a{n + 1}: &a{n + 1} " + form.format(f"*a{n}, " * 10) for n in range(levels))
    return "{a0: &a0 {ha: ha}, " + ", ".join(lines) + "}"


OVERSIZED = {
    "clt: &a {steps: *a}": "recursive node .* line 1",
    "clt: &a {<<: *a}": "recursive node .* line 1",
    f"clt: {laughs(5)}": "clt: settings take at most 250,000 characters",
    f"clt: {laughs(5, '{{<<: [{}]}}')}": "at most 250,000 characters",
    "clt: " + "[" * 2000 + "]" * 2000: "at most 20 deep",
    "a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(30)): "20 deep",
    "# " + "x" * 250_000: "at most 250,000 bytes",
    "seed: " + "1" * 5000: r"seed: .* is not a finite number",
    "ml2r: {levels: {batches: 1e12}}": r"ml2r\.levels\.batches: .* maximum of 1000000$",
    "league: {final_runs: {auto: 1e12}}": r"final_runs\.auto: .* maximum of 1000000$",
    "ml2r: {constants: {a: 1e300}}": r"constants\.a: .* maximum",
    "clt: {accuracy: 1e-300}": r"clt\.accuracy: .* minimum of 1e-09",
    f"ml2r: {{tau: {{values: {list(range(201))}}}}}": "values: at most 200 entries .* not 201",
}


@pytest.mark.parametrize("text", OVERSIZED, ids=range(len(OVERSIZED)))
def test_oversized_settings_are_refused_with_their_limit(read, text):
    with pytest.raises(ValueError, match=OVERSIZED[text]):
        resolve("quick", read(text))


def test_snakemakes_config_is_bounded_too():
    with pytest.raises(ValueError, match="at most 250,000 characters"):
        from_command_line(f"clt={laughs(5)}")
    with pytest.raises(ValueError, match="at most 20 deep"):
        resolve("quick", yaml.safe_load("clt: &a {steps: *a}"))


def parts(user, root, scale="quick"):
    flow = Flow(scale, user, ("mlsa", "ml2r"), root=root)
    return {path for study in flow.studies for path in flow.parts(study)}


@pytest.mark.parametrize(
    ("user", "outdated"),
    [
        ({"mlsa": {"starts": {"wrong_start": 0}}}, {"starts"}),
        (
            {"mlsa": {"cases": {"swap": {"es": {"constant": 5}}}}},
            {"swap-es", "swap-revised", "swap-large"},
        ),
        ({"ml2r": {"levels": {"scenarios": 2e5}}}, {"levels", "measured"}),
        (
            {"ml2r": {"seed": 2}},
            {"exact-life-insurance", "profile", "levels", "published", "measured", "tau"},
        ),
        ({"clt": {"seed": 2}}, set()),
    ],
)
def test_a_change_outdates_what_depends_on_it_and_nothing_else(user, outdated, tmp_path):
    new = parts(user, tmp_path) - parts({}, tmp_path)
    assert {
        path.rpartition("/")[2].removesuffix(".json").rsplit("-", 1 if "/plans/" in path else 3)[0]
        for path in new
    } == outdated


@pytest.mark.parametrize("scale", SCALES)
def test_jobs_take_minutes_and_hold_each_run_once(scale, tmp_path):
    flow = Flow(scale, {}, ("clt", "ml2r"), root=tmp_path)
    jobs = list(flow._jobs.values())
    assert max(job.seconds for job in jobs) < 610
    for plan in flow._plans.values():
        shares = [
            share for job in jobs if job.inputs == (plan.path,) for share in job.spec["share"]
        ]
        runs = [(point, run) for point, first, last in shares for run in range(first, last)]
        assert runs == [
            (i, run)
            for i, p in enumerate(plan.spec["series"]["points"])
            for run in range(p["runs"])
        ]


def test_a_case_that_the_league_does_not_run_may_be_turned_off_but_a_misspelt_one_may_not():
    assert resolve("quick", {"league": {"cases": {"barrier-puts": "off"}}}) == resolve("quick", {})
    with pytest.raises(ValueError, match="did you mean 'barrier-puts'"):
        resolve("quick", {"league": {"cases": {"barier-puts": "off"}}})


def test_league_settings_stored_without_a_regression_factor_still_give_their_points():
    today = resolve("paper", {})["league"]
    stored = {key: value for key, value in today.items() if key != "regression_factor"}
    assert list(league_series(stored)) == list(league_series(today))
