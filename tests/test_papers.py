"""The papers' tables, the Maratos example and the classic problems."""

from itertools import chain

import numpy as np
import pytest

from benchmarks import papers
from benchmarks.papers import INEQUALITIES, MARATOS, PUBLISHED, SETTINGS, run_table, solve
from benchmarks.problems import CLASSIC, UNCONSTRAINED
from benchmarks.problems.paper_rows import PAPER_ROWS
from benchmarks.report import DOCS
from benchmarks.verify import classify
from tests.rounding import over_roundings

COUNTS = {"Iterations": "nit", "Evaluations": "nfev", "Jacobians": "njev"}
#: The classic problems that the papers' tables hold.
IN_TABLES = {row.problem for rows in PAPER_ROWS.values() for row in rows if row.same_problem}


def documented(name):
    """The rows of a table in docs/methods.md, each as a dict by column."""
    page = (DOCS / "methods.md").read_text(encoding="utf-8")
    text = page.split(f"<!-- begin {name} -->\n")[1].split("\n<!-- end")[0]
    header, _, *rows = (
        [cell.strip(' `"') for cell in line.split("|")[1:-1]] for line in text.splitlines()
    )
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.parametrize("name", SETTINGS)
def test_table_has_the_papers_values_and_about_its_counts(name):
    """Rounding can add a failed line search to any one run, so a count is a median of three."""
    *lines, total = documented(name)
    tables = over_roundings(lambda: run_table(name), 3)
    rows = [row for row, _ in tables[0]]
    assert [line["Problem"] for line in lines] == [row.problem for row in rows]
    for row, result in chain(*tables):
        assert result.status in (0, 7)
        assert result.fun == pytest.approx(CLASSIC[row.problem].f_best, rel=1e-7)
    for column in COUNTS.keys() & total.keys():
        count = COUNTS[column]
        found = np.array([[result[count] for _, result in table] for table in tables])
        ours, theirs = np.array([line[column].split("/") for line in lines], int).T
        assert theirs.tolist() == [getattr(row, count) for row in rows]
        assert np.median(found, axis=0).sum() <= 1.2 * theirs.sum()
        # The docs show one processor's runs, which most rows repeat on any.
        assert np.mean(np.abs(found - ours) <= 1) >= 0.75


@pytest.mark.parametrize("method", PUBLISHED)
def test_maratos_example_has_about_the_documented_counts(method):
    """The functions tie at the start. Which is on top can add one short step and one full one."""
    (line,) = (line for line in documented("maratos") if line["Method"] == method)
    result = solve(MARATOS, method, history=True)
    short = np.sum(result.history["step_length"] < 1)
    assert result.nit == pytest.approx(int(line["Iterations"]), rel=0.1, abs=2)
    assert short == pytest.approx(int(line["Short steps"]), rel=0.1, abs=1)
    assert result.nfev == pytest.approx(int(line["Evaluations"]), rel=0.1, abs=6)


def test_monotone_crawls_along_the_curved_kink():
    result = solve(MARATOS, "monotone", history=True)
    assert MARATOS.solved(result.x)
    assert result.nit > 30
    assert np.mean(result.history["step_length"] < 1) > 0.9


@pytest.mark.parametrize("method", ["corrected", "active-set", "filter"])
def test_corrections_end_with_full_steps(method):
    result = solve(MARATOS, method, history=True)
    assert result.success
    assert MARATOS.solved(result.x)
    assert result.nit <= 4
    assert np.all(result.history["step_length"][-2:] == 1)


@pytest.mark.parametrize("method", PUBLISHED)
def test_solves_most_classic_problems_and_none_falsely(method):
    """Rounding decides which of the long, ill-conditioned runs reach the minimum."""
    verdicts = {
        name: classify(CLASSIC[name], solve(CLASSIC[name], method)) for name in UNCONSTRAINED
    }
    missed = {name for name, verdict in verdicts.items() if verdict != "solved"}
    assert "false success" not in verdicts.values()
    assert not missed & IN_TABLES
    assert len(missed) <= 4


@pytest.mark.parametrize("name", INEQUALITIES)
def test_filter_solves_the_classic_problems_with_inequalities(name):
    result = solve(CLASSIC[name], "filter")
    verdict = classify(CLASSIC[name], result)
    assert result.success
    # Dembo7 has a second local minimum, 174.8495. Rounding decides which this method reaches.
    assert verdict == "solved" or (name, verdict) == ("Dembo7", "local minimum")


def test_command_prints_ours_beside_theirs(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["papers", "--sections", "luo-wang-2014"])
    papers.main()
    assert "1.9522245 / 1.952224" in capsys.readouterr().out


def test_docs_have_a_place_for_every_section():
    page = (DOCS / "methods.md").read_text(encoding="utf-8")
    assert all(f"<!-- begin {name} -->\n|" in page for name in papers.SECTIONS)
