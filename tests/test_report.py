"""The report, as files and as a browser shows it."""

import csv
import dataclasses
import html.parser
import json
import math
import os
import re
import shutil
import subprocess
import urllib.parse

import equinox as eqx
import matplotlib
import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import olgjax
from olgjax.cli.main import main
from olgjax.engine.sampling import DivergenceError
from olgjax.report import canvas, figures
from olgjax.report.ergodic import quantile, sample_wealth
from olgjax.report.typesetting import Table, html_cell, latex_table
from olgjax.report.writing import write_report_files
from olgjax.storage.files import write_json
from olgjax.storage.recognition import recognised
from olgjax.storage.reports import report_files
from olgjax.storage.steady import write_steady

AWKWARD = '=R&D_<b>50%</b> "$1" #2 {x}~^\\ --'
FIGURES = {"loss", "error_map", "ergodic_wealth", "prices", "life_cycle", "policies", "wealth_shares", "age_profiles"}
STEADY_FIGURES = {"life_cycle", "policies", "wealth_shares", "age_profiles"}
CHECKED = {
    "status": "converged",
    "residual": {"mean": 1.5e-5, "p999": 2e-4, "max": 3e-3, "weighted_mean": 4e-5},
    "consumption_error": {"mean": 5e-5, "p999": 6e-4, "max": 7e-3},
    "forecast_error": {"mean": 8e-4, "max": 9e-3},
    "value_error": {"mean": -1.25e-4, "standard_error": None},
    "goods_market_gap": {"mean": 1e-3, "max": 2e-3},
    "mass_at_top": 0.0,
    "residual_map": {"age": [30, 60], "wealth": [0, 1, 4], "mean": [[1e-5, 0.0, None], [2e-5, 3e-4, 1e-6]]},
}


class Page(html.parser.HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    @property
    def warns(self):
        return any(attributes.get("role") == "alert" for _, attributes in self.tags)


def table(folder, name):
    with (folder / "tables" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return {next(iter(row.values())): row for row in csv.DictReader(file)}


def drawn(folder):
    return {path.stem for path in (folder / "figures").glob("*.pdf")}


def check_folder(folder, **changes):
    folder.mkdir()
    write_json(folder / "accuracy.json", CHECKED | changes)
    return folder


@pytest.fixture(scope="module")
def report(idio_solution, tmp_path_factory):
    """A trained and checked run, reported in its own folder under an awkward name."""
    folder = olgjax.save(idio_solution, tmp_path_factory.mktemp("report") / "run & <i>")
    write_json(folder / "accuracy.json", CHECKED)
    assert olgjax.write_report(folder, title=AWKWARD) == folder / "report.html"
    return folder


@pytest.fixture
def unsaved(monkeypatch):
    """Has each figure's function return the figure itself, so that a test can read what is plotted."""
    monkeypatch.setattr(figures, "finish", lambda figure, *_: figure)


def test_a_trained_run_gets_every_figure_and_table(report):
    assert drawn(report) == FIGURES
    for name in FIGURES:
        pdf = (report / "figures" / f"{name}.pdf").read_bytes()
        assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf
        assert int.from_bytes((report / "figures" / f"{name}.png").read_bytes()[16:20]) >= 4 * 300  # its width
    names = {"residuals", "accuracy", "simulation", "steady_state", "wealth_shares", "calibration", "run"}
    assert {path.name for path in (report / "tables").iterdir()} == {f"{n}.{k}" for n in names for k in ("csv", "tex")}
    parts = ("solution", "steady", "accuracy")
    assert {path.relative_to(report).as_posix() for path in report.glob("*/*")} <= set(report_files(*parts))
    assert not Page(report).warns


def test_excel_is_told_of_greek_letters_and_plain_tables_stay_plain(report):
    greek = (report / "tables" / "calibration.csv").read_bytes()
    assert greek.startswith(b"\xef\xbb\xbfparameter,") and "ρ".encode() in greek
    assert (report / "tables" / "residuals.csv").read_bytes().startswith(b"measure,")
    assert (report / "history.csv").read_bytes().isascii()


def test_without_a_record_the_page_vouches_for_its_unchanged_files_alone(report, tmp_path):
    copy = shutil.copytree(report, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))
    everything = {path.relative_to(copy).as_posix() for path in copy.rglob("*") if path.is_file()}
    assert set(recognised(copy)) == everything
    edits = {"tables/calibration.tex": ("0.36", "0.361"), "tables/wealth_shares.csv": ("Under", "Below")}
    for name, change in edits.items():
        (copy / name).write_text((copy / name).read_text(encoding="utf-8").replace(*change), encoding="utf-8")
    for name in ("loss.png", "prices.pdf", "welfare.png"):
        Figure().savefig(copy / "figures" / name)
    assert set(recognised(copy)) == everything - {*edits, "figures/loss.png", "figures/prices.pdf"}


def test_tables_hold_the_runs_numbers(report, idio_solution):
    summary = idio_solution.summary()
    assert float(table(report, "residuals")["Residual: mean"]["value"]) == summary["residual"]["mean"]
    assert float(table(report, "steady_state")["Capital"]["value"]) == summary["steady_state"]["capital"]
    shares = table(report, "wealth_shares").values()
    assert [float(row["model"]) for row in shares] == summary["steady_state"]["wealth_share_by_age"]
    assert [float(row["data"]) for row in shares] == [0.051, 0.234, 0.472, 0.242]
    parameters = table(report, "calibration")
    assert parameters["Capital share"]["value"] == "0.36"
    assert json.loads(parameters["Shock switching rates"]["value"])[0] == [-0.43, 0.33, 0.1, 0.0]
    assert table(report, "accuracy")["Value error: mean"]["value"] == "-0.000125"
    assert table(report, "accuracy")["Value error: standard error"]["value"] == ""


def test_the_page_needs_no_other_file(report):
    tags = Page(report).tags
    addresses = [value for _, attributes in tags for key, value in attributes.items() if key in ("src", "href")]
    assert len(addresses) > len(FIGURES) and all(address.startswith(("data:", "#")) for address in addresses)
    assert "script" not in {tag for tag, _ in tags}


def test_a_users_text_stays_text(report):
    page = Page(report)
    assert AWKWARD in page.text and str(report) in page.text
    assert not {"b", "i"} & {tag for tag, _ in page.tags}
    assert table(report, "run")["Name"]["value"] == f"'{AWKWARD}"
    assert (
        r"=R\&D\_\textless{}b\textgreater{}50\%\textless{}/b\textgreater{} \texttt{\char34}\$1\texttt{\char34} \#2 "
        r"\{x\}\textasciitilde{}\textasciicircum{}\textbackslash{} -{}-"
    ) in (report / "tables" / "run.tex").read_text(encoding="utf-8")


def test_a_phases_name_is_not_read_as_mathematics():
    with canvas.house_style():
        plate = figures.loss([{"phase": r"_$\nonsense$", "seconds": 1.0, "loss": 1e-6, "residual": 1e-3}])
    assert plate.pdf.startswith(b"%PDF")


@pytest.mark.parametrize(
    ("value", "page", "latex"),
    [
        (0.027478, "0.02748", "$0.02748$"),
        (-1.256e-5, "−1.26&nbsp;×&nbsp;10<sup>−5</sup>", r"$-1.26 \times 10^{-5}$"),
        (20.0, "20", "$20$"),
        (math.nan, "undefined", "undefined"),
        ("[a]\nb", "[a] b", "{[}a] b"),
    ],
)
def test_cells_are_typeset(value, page, latex):
    assert html_cell(value) == page
    assert f"\\midrule\n{latex} \\\\\n" in latex_table(Table("name", "Title", ["Value"], [[value]]))


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_latex_compiles_the_tables(report, tmp_path):
    shutil.copytree(report / "tables", tmp_path, dirs_exist_ok=True)
    inputs = "\n\n".join(rf"\input{{{path.name}}}" for path in sorted(tmp_path.glob("*.tex")))
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{inputs}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document)
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]


@pytest.mark.skipif(shutil.which("chromium") is None, reason="chromium is not installed")
def test_a_browser_shows_the_page_away_from_its_folder(report, tmp_path):
    probe = """<script>addEventListener("load", () => { document.body.textContent = "SEEN" + encodeURIComponent(
        JSON.stringify({
            heading: document.querySelector("h1").innerText,
            images: [...document.images].map(image => image.naturalWidth > 0 && image.clientWidth > 300),
            links: [...document.links].map(link => document.querySelector(link.hash + " > h2")?.innerText),
            overflows: document.documentElement.scrollWidth > innerWidth,
            requests: performance.getEntriesByType("resource").length,
        })) })</script></body>"""
    page = tmp_path / "alone.html"
    page.write_text((report / "report.html").read_text(encoding="utf-8").replace("</body>", probe), encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --window-size=500,900 --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    assert json.loads(urllib.parse.unquote(re.search(r"SEEN(%[^<\s]*)", shown)[1])) == {
        "heading": AWKWARD,
        "images": [True] * len(FIGURES),
        "links": ["Steady state and policies", "Dynamics", "Calibration", "Accuracy", "Settings", "Status"],
        "overflows": False,
        "requests": 0,
    }


def test_quantiles_match_an_exponential_law_with_an_atom_at_zero():
    nodes = 30 * np.linspace(0, 1, 200) ** 2
    cumulative = 1 - 0.7 * np.exp(-(nodes[1:] + nodes[:-1]) / 2)
    masses = np.diff(cumulative, prepend=0, append=1)
    assert quantile(masses, nodes, 0.2) == 0
    for share in (0.5, 0.99):
        assert quantile(3 * masses, nodes, share) == pytest.approx(-np.log((1 - share) / 0.7), rel=1e-3)


@pytest.mark.parametrize("fixture", ["agg_solution", "idio_solution"])
def test_bands_from_many_chains_match_one_long_path(fixture, request):
    solution = request.getfixturevalue(fixture)
    samples = sample_wealth(solution, 2048, seed=0)
    path = olgjax.simulate(solution, years=10_000, seed=1)["wealth_by_age"].to_numpy()[40:]
    shares, peak = [0.05, 0.5, 0.95], path.mean(axis=0).max()
    assert np.quantile(samples["mean"], shares, axis=0) == pytest.approx(np.quantile(path, shares, 0), abs=0.03 * peak)
    if fixture == "idio_solution":
        assert (samples["99th percentile"] >= samples["median"]).all()
        assert (samples["median"] <= 2 * samples["mean"]).all()  # Markov's inequality


def test_the_bands_that_are_plotted_are_the_percentiles(unsaved):
    values = np.outer(np.arange(101.0), [1, 1])
    panel = figures.ergodic_wealth(np.array([30.0, 60.0]), {"mean": values}, None).axes[0]
    assert panel.lines[0].get_ydata().tolist() == [50, 50]
    bands = {band.get_label(): np.unique(band.get_paths()[0].vertices[:, 1]) for band in panel.collections}
    assert bands["5% to 95%"] == pytest.approx([5, 95]) and bands["Min. to max."] == pytest.approx([0, 100])


def test_plotted_profiles_are_normalised(agg_solution, unsaved):
    people, parents, labour = (panel.lines[0] for panel in figures.age_profiles(agg_solution.steady_state).axes)
    assert np.trapezoid(parents.get_ydata(), parents.get_xdata()) == pytest.approx(1)
    assert 2.5 * people.get_ydata() @ labour.get_ydata() == pytest.approx(1)  # 30 steps of 2.5 years


def test_plotted_policies_are_the_solutions(agg_solution, unsaved):
    best, worst = figures.policies(agg_solution.steady_state, agg_solution).axes[0].lines[:2]
    for line, shock in ((best, 3), (worst, 0)):
        assert line.get_ydata() == pytest.approx(agg_solution.consumption(30, line.get_xdata(), shock_state=shock))


def test_a_diverged_run_gets_a_page_that_says_so(agg_solution, tmp_path, capsys):
    found = agg_solution._assessment
    undefined = dict.fromkeys(("mean", "p999", "max", "weighted_mean", "relative_mean"), math.nan)
    diverged = dataclasses.replace(
        agg_solution,
        status="diverged: <nothing> is finite",
        history=[],
        policy=eqx.tree_at(lambda each: each.operator._weights, agg_solution.policy, replace_fn=lambda w: w * np.nan),
        _assessment=dataclasses.replace(found, by_age_and_wealth=found.by_age_and_wealth * np.nan, **undefined),
    )
    olgjax.save(diverged, tmp_path)
    assert main(["report", f"run={tmp_path}"]) == 3
    assert "diverged" in capsys.readouterr().err
    page = Page(tmp_path)
    assert page.warns and "diverged: <nothing> is finite" in page.text and "undefined" in page.text
    assert drawn(tmp_path) == STEADY_FIGURES - {"policies"}
    assert page.text.count("left out, because") == 4


def test_a_simulation_that_fails_is_named_on_the_page(agg_solution, tmp_path, monkeypatch):
    def raising(error):
        def fail(*_, **__):
            raise error

        return fail

    monkeypatch.setattr("olgjax.report.ergodic.Chains.run", raising(DivergenceError("a chain blew up")))
    monkeypatch.setattr("olgjax.report.contents.simulate", raising(olgjax.ConvergenceError("a path blew up")))
    olgjax.write_report(dataclasses.replace(agg_solution, status="not converged"), tmp_path, accuracy=CHECKED)
    assert drawn(tmp_path) == FIGURES - {"ergodic_wealth", "prices"}
    page = Page(tmp_path)
    assert page.warns and "a chain blew up" in page.text and "Independent checks" in page.text


def test_a_steady_state_is_reported_and_matplotlib_left_alone(agg_solution, tmp_path):
    with matplotlib.rc_context({"font.size": 31, "text.usetex": True}):
        before = dict(dict.items(matplotlib.rcParams))  # rcParams.items() would choose a backend
        write_report_files(tmp_path, agg_solution.steady_state)
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert drawn(tmp_path) == STEADY_FIGURES


def test_a_calibrated_run_shows_its_targets(agg_solution, tmp_path):
    write_steady(tmp_path, agg_solution.steady_state, 1.0)
    (tmp_path / "config.yaml").rename(tmp_path / "model.yaml")
    summary = json.loads((tmp_path / "summary.json").read_text())
    write_json(tmp_path / "summary.json", summary | {"targets": {"interest_rate": {"target": 0.03, "reached": 0.04}}})
    assert main(["report", f"run={tmp_path}"]) == 0
    assert drawn(tmp_path) == STEADY_FIGURES and "now give capital" not in Page(tmp_path).text
    assert float(table(tmp_path, "targets")["Interest rate"]["difference"]) == pytest.approx(0.01)


def test_a_simulation_is_reported_alone(agg_solution, tmp_path):
    run, out = olgjax.save(agg_solution, tmp_path / "run"), tmp_path / "paths"
    assert main(["simulate", f"run={run}", f"out={out}", "years=400"]) == 0
    assert main(["report", f"run={out}"]) == 0
    assert drawn(out) == {"ergodic_wealth", "prices"}
    capital = xarray.load_dataset(out / "simulation.nc")["capital"].to_numpy()
    assert float(table(out, "simulation")["Capital"]["mean"]) == pytest.approx(capital[24:].mean())  # after 60 years


def test_redrawing_replaces_the_report_and_nothing_else(tmp_path):
    run = check_folder(tmp_path / "run")
    assert main(["report", f"run={run}"]) == 0
    assert drawn(run) == {"error_map"}
    (run / "figures" / "mine.pdf").write_text("mine")
    write_json(run / "accuracy.json", CHECKED | {"status": "not converged", "residual_map": None, "mass_at_top": 0.02})
    assert main(["report", f"run={run}", f"out={run}/."]) == 3
    assert drawn(run) == {"mine"} and Page(run).warns and "2.00% of households" in Page(run).text


def test_other_reports_are_not_replaced_unasked(tmp_path):
    run, out = check_folder(tmp_path / "run", residual_map=None), tmp_path / "out"
    assert main(["report", f"run={run}", f"out={out}"]) == 0
    assert not (run / "report.html").exists()
    assert main(["report", f"run={run}", f"out={out}"]) == 2
    assert main(["report", f"run={run}", f"out={out}", "overwrite=true"]) == 0
    (run / "report.html").write_text("my own page")
    assert main(["report", f"run={run}"]) == 2
    assert (run / "report.html").read_text() == "my own page"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({}, "holds no finished run"),
        ({"accuracy.json": '{"residual": {'}, "accuracy.json is cut off"),
        ({"accuracy.json": '{"residual": {}, "format_version": 99}'}, "Upgrade olgjax"),
        ({"simulation.nc": "text"}, "simulation.nc is cut off"),
        ({"summary.json": "[]"}, "summary.json is cut off"),
        ({"summary.json": '{"status": "converged"}'}, "no config.yaml or model.yaml"),
        ({"summary.json": '{"status": "converged"}', "config.yaml": "model: ["}, "config.yaml is damaged"),
    ],
)
def test_a_bad_folder_gets_one_message(files, message, tmp_path, capsys):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert main(["report", f"run={tmp_path}"]) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert {path.name for path in tmp_path.iterdir()} == set(files)


def test_bad_arguments_are_named(agg_solution, tmp_path):
    for result, options, message in [
        (agg_solution, {}, "Name the folder"),
        (agg_solution.economy, {"folder": tmp_path}, "not Economy"),
        (tmp_path / "missing", {}, "does not exist"),
        (agg_solution, {"folder": tmp_path, "samples": 0}, "samples must be"),
        (agg_solution, {"folder": tmp_path, "accuracy": "high"}, "what olgjax.check returns"),
    ]:
        with pytest.raises(olgjax.InputError, match=message):
            olgjax.write_report(result, **options)
