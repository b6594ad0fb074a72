"""Every public call and command with every kind of problem, as the table in `docs/api.md` says."""

import dataclasses
import functools
import inspect
import re
import tomllib
from pathlib import Path

import jax
import numpy as np
import pytest
from click.testing import CliRunner

import jda
from jda.cli import main
from tests.api.test_every_link import short_runs  # noqa: F401

pytestmark = pytest.mark.filterwarnings(
    "ignore:the .mat file holds", "ignore::jda.DataWarning", "ignore::jda.ScheduleWarning"
)

DESCRIPTION = """
source = { names = ["a", "b"], covariance = [[1, 0.5], [0.5, 1]] }
senders.sensor = { sees = ["a"], sends = ["u"], power = 1 }
channels.y = { hears = { u = 1 } }
receivers.near = { sees = ["y", "b"], wants = ["a"] }
receivers.far = { sees = ["y"], wants = [{ a = 1, b = 1 }] }
"""
# Each kind's problem, its arguments on the command line, and the words by which a refusal names it.
KINDS = {
    "One sender": (jda.side_info(0.5, csnr=0), "side-info --rho 0.5 --csnr 0", "side.info"),
    "Two senders": (jda.distributed(0.5, csnr=0), "distributed --rho 0.5 --csnr 0", "distributed"),
    "Many senders": (
        jda.distributed(0.5, csnr=0, senders=9),
        "distributed --senders 9 --rho 0.5 --csnr 0",
        "distributed|senders|GB of memory",
    ),
    "Witsenhausen": (jda.witsenhausen(1, 1), "witsenhausen --k 1 --sigma 1", "witsenhausen"),
    "Stream": (jda.stream(0.5, csnr=0), "stream --rho 0.5 --csnr 0", "stream"),
    "Network": (jda.network(tomllib.loads(DESCRIPTION)), "network network.toml", "network"),
}
CHEAP = {"method": "linear", "effort": "quick"}
KEY = jax.random.key(0)


class Case:
    """One kind's problem and linear design, with files for the commands in the working folder."""

    def __init__(self, kind):
        self.problem, self.words, self.name = KINDS[kind]
        self.design, self.maps = linear_design(kind), [lambda x: x] * self.problem.senders
        self.power = {"lam": 1} if kind == "Witsenhausen" else {"csnr": 1}
        self.rows = self.problem.law.sample(np.random.default_rng(0), 400).reshape(400, -1)
        self.grid = jda.core.plan_grid(KINDS["One sender"][0] if kind == "Stream" else self.problem)
        jda.save(self.design, "design.npz")
        Path("network.toml").write_text(DESCRIPTION)
        np.savetxt("rows.csv", self.rows, delimiter=",")
        np.savetxt("maps.csv", [[x] * (1 + len(self.maps)) for x in (-9, 9)], delimiter=",")

    def run(self, line):
        """Run a command, and raise its refusal."""
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        if result.exit_code == 2:
            raise jda.InputError(result.stderr)
        assert result.exit_code == 0, result.output


@functools.cache
def linear_design(kind):
    return jda.design(KINDS[kind][0], **CHEAP)


def traced(call):
    """Run a pure function as far as its shapes, which saves compiling it."""
    return jax.eval_shape(call, KEY)


def finished(case):
    """Finish an anneal in which all inputs are equally likely, which saves compiling a real one."""
    shapes = traced(lambda key: jda.anneal(case.problem, case.grid, key))
    blank = jax.tree.map(lambda leaf: np.ones(leaf.shape, leaf.dtype), shapes)
    jda.finish(case.problem, dataclasses.replace(blank, grid=case.grid), effort="quick")


def encode(case):
    senders = getattr(case.problem, "side_part", slice(1, 1)).start
    columns = ",".join(str(k + 1) for k in range(senders))
    case.run(f"encode design.npz rows.csv --columns {columns}")


def from_data(case):
    options = {"senders": case.problem.senders} if case.problem.senders > 2 else {}
    jda.design_from_data(case.problem.setting, case.rows, csnr=0, **options, **CHEAP)


def sweep(case):
    assert jda.sweep(case.problem.with_power, "out", progress=False, **case.power, **CHEAP).rows


FLAGS = "--method linear --effort quick"
CALLS = {
    "design": lambda c: jda.design(c.problem, **CHEAP),
    "design(start=)": lambda c: jda.design(
        c.problem, method="refine", start=c.design, effort="quick"
    ),
    "design(fixed=)": lambda c: jda.design(c.problem, fixed={"sensor": lambda x: x / 2}, **CHEAP),
    "design_from_data": from_data,
    "from_encoders": lambda c: jda.from_encoders(c.problem, c.maps),
    "sweep": sweep,
    "with_power": lambda c: c.problem.with_power(**c.power),
    "with_link": lambda c: c.problem.with_link(packet_loss=0.1),
    "simulate": lambda c: jda.simulate(c.design, samples=2000, problem=c.problem),
    "score": lambda c: jda.score(c.design, c.rows, samples=1000),
    "limit": lambda c: jda.limit(c.design, effort="quick"),
    "save": lambda c: jda.save(c.design, "again.npz"),
    "save_folder": lambda c: jda.save_folder(c.design, "out"),
    "load": lambda c: jda.load("design.npz")._repr_html_(),
    "export": lambda c: jda.export(c.design, "code.h", "code.mat"),
    "sample": lambda c: traced(lambda key: jda.sample(c.problem, key, 3)),
    "transmit": lambda c: traced(lambda key: jda.transmit(c.design, key, c.rows)),
    "anneal": lambda c: traced(lambda key: jda.anneal(c.problem, c.grid, key)),
    "finish": finished,
    "evaluate": lambda c: traced(lambda _: jda.evaluate(c.problem, c.grid, c.maps)),
    "jda design": lambda c: c.run(f"design {c.words} {FLAGS}"),
    "jda design --encoder": lambda c: c.run(f"design {c.words} --encoder maps.csv"),
    "jda sweep": lambda c: c.run(f"sweep {c.words} {FLAGS} --out out"),
    "jda simulate": lambda c: c.run("simulate design.npz --samples 2000"),
    "jda simulate --data": lambda c: c.run("simulate design.npz --samples 1000 --data rows.csv"),
    "jda limit": lambda c: c.run("limit design.npz --effort quick"),
    "jda encode": encode,
    "jda decode": lambda c: c.run("decode design.npz rows.csv"),
    "jda export": lambda c: c.run("export design.npz"),
}


def documented():
    """Return the pairs that the docs' table marks as working."""
    text = (Path(__file__).parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    head, _, *rows = re.search(r"^\| Call \|.*?\n\n", text, re.M | re.S)[0].strip().splitlines()
    kinds, *rows = ([cell.strip() for cell in row.split("|")[1:-1]] for row in [head, *rows])
    marks = {call: row[1:] for row in rows for call in re.findall("`(.*?)`", row[0])}
    assert kinds[1:] == list(KINDS) and set(marks) == set(CALLS)
    return {(k, call) for call in marks for k, mark in zip(KINDS, marks[call], strict=True) if mark}


def first_argument(name):
    public = getattr(jda, name)
    return next(iter(inspect.signature(public).parameters)) if inspect.isfunction(public) else None


def test_no_call_or_command_is_left_out():
    takers = {
        name for name in jda.__all__ if first_argument(name) in ("problem", "design", "subject")
    }
    commands = {f"jda {name}" for name in main.commands} - {"jda inspect", "jda example"}
    assert takers | commands <= set(CALLS)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_pair_works_or_is_refused_by_name(kind, call, tmp_path, monkeypatch, unoptimized):
    monkeypatch.chdir(tmp_path)
    case = Case(kind)
    if (kind, call) in documented():
        CALLS[call](case)
        return
    with pytest.raises(jda.InputError, match=f"(?i){case.name}"):
        CALLS[call](case)


@pytest.mark.parametrize(
    "call", [name for name in jda.__all__ if first_argument(name) in ("problem", "design")]
)
def test_a_design_is_not_taken_for_a_problem_nor_the_reverse(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = Case("Network")
    case.problem, case.design = case.design, case.problem
    with pytest.raises(jda.InputError):
        CALLS[call](case)
