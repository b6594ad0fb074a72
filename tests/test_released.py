"""All that `released.json` lists for each release keeps working."""

import functools
import inspect
import json
from pathlib import Path

import click
import numpy as np
import pytest

import jda
from jda.cli import main
from jda.sweeps.study import fingerprint
from tests.networks import feedback

HERE = Path(__file__).parent
RELEASES = json.loads((HERE / "released.json").read_text())
FORMATS = HERE / "formats"
PLAIN = (str, int, float, bool, type(None))


def released(part):
    """Return the test's parameters for one part of every release's record."""
    entries = [
        pytest.param(name, record, id=f"{commit}-{name}")
        for commit, release in RELEASES.items()
        for name, record in release.get(part, {}).items()
    ]
    return pytest.mark.parametrize(("name", "before"), entries)


def parameters(call):
    """Return each parameter's name, kind and default: "required", a literal, or "given"."""

    def default(p):
        if p.default is p.empty:
            return "required"
        return repr(p.default) if isinstance(p.default, PLAIN) else "given"

    return [[p.name, p.kind.name, default(p)] for p in inspect.signature(call).parameters.values()]


def commands(command, name="jda"):
    if not isinstance(command, click.Group):
        yield name, command
        return
    for word, child in command.commands.items():
        yield from commands(child, f"{name} {word}")


def flags(command):
    """Return each option's spellings, its default, its choices and whether it is required."""
    return {
        flag: [
            option.default if isinstance(option.default, PLAIN) and not option.is_flag else None,
            list(getattr(option.type, "choices", ())),
            option.required,
        ]
        for option in command.params
        if isinstance(option, click.Option)
        for flag in option.opts
    }


@released("calls")
def test_a_released_call_takes_its_old_arguments(name, before):
    call = functools.reduce(getattr, name.split(".")[1:], jda)
    assert callable(call)
    if before is None:
        return
    now = parameters(call)
    positional = [p[0] for p in before if p[1] == "POSITIONAL_OR_KEYWORD"]
    assert [p[0] for p in now if p[1] == "POSITIONAL_OR_KEYWORD"][: len(positional)] == positional
    defaults = {p[0]: p[2] for p in now}
    for parameter, _, default in before:
        assert parameter in defaults
        assert default in ("required", defaults[parameter]), parameter
    old = {p[0] for p in before}
    assert not [p for p in now if p[0] not in old and p[2] == "required" and "VAR" not in p[1]]


@released("commands")
def test_a_released_command_takes_its_old_flags(name, before):
    now = flags(dict(commands(main))[name])
    for flag, (default, choices, _) in before.items():
        assert default in (None, now[flag][0]), flag
        assert set(choices) <= set(now[flag][1]), flag
    required = {flag for flag, facts in before.items() if facts[2]}
    assert {flag for flag, facts in now.items() if facts[2]} <= required


@released("digests")
def test_a_problem_keeps_the_digest_that_sweep_folders_hold(name, before):
    assert fingerprint(eval(f"jda.{name}")) == before


@released("parts")
def test_the_parts_of_each_kind_of_design_keep_their_attributes(name, before):
    kind, part = name.split(".")
    file = {"stream": "v2-stream.npz", "many": "v2-in-turn.npz", "network": "v3-network.npz"}[kind]
    assert set(before) <= set(dir(getattr(jda.load(FORMATS / file), part)))


def keys(report, prefix=""):
    inner = (n for n in ("held_out", "later", "data") if report.get(n))
    return {prefix + n for n in report}.union(*(keys(report[n], f"{n}.") for n in inner))


@released("reports")
@pytest.mark.filterwarnings("ignore::jda.DataWarning")
def test_a_report_is_a_plain_dict_with_its_old_keys(name, before):
    rng, request = np.random.default_rng(0), {"method": "linear", "effort": "quick"}
    log = np.sin(np.arange(400) / 5)[:, None] + 0.3 * rng.standard_normal((400, 3))
    problems = {
        "side-info": jda.side_info(0.5, csnr=5),
        "many": jda.distributed(0.5, senders=4, csnr=5),
        "stream": jda.stream(0.5, bits=2),
        "network": jda.network(feedback()),
    }
    logs = {"pair-log": ("side-info", 2), "many-log": ("distributed", 3)}
    if name in problems:
        report = jda.design(problems[name], **request).report
    else:
        setting, columns = logs.get(name, ("stream", 1))
        report = jda.design_from_data(setting, log[:, :columns], csnr=5, **request).report
    assert set(before) <= keys(report)
    assert json.loads(json.dumps(report)) == report


@pytest.mark.parametrize("path", sorted((FORMATS / "logs").iterdir()), ids=lambda path: path.stem)
def test_a_stored_design_from_readings_opens_whole(path):
    design = jda.load(path)
    with np.load(path) as archive:
        assert design.report == json.loads(archive["report"].item())
    assert "held-out" in design._repr_html_()
    assert design.plot().axes


@pytest.mark.parametrize("commit", RELEASES)
def test_designs_and_problems_keep_their_attributes(commit):
    attributes = RELEASES[commit]["attributes"]
    stored = jda.load(FORMATS / "v1-side-info.npz")
    for design in (stored, jda.design(jda.side_info(0.9, csnr=10), method="linear")):
        assert set(attributes["design"]) <= set(dir(design))
        assert set(attributes["problem"]) <= set(dir(design.problem))
        assert set(RELEASES["4c4a86c"]["attributes"]["report"]) <= set(design.report)
        problem = design.problem
        assert (problem.senders, problem.control, problem.dims) == (1, False, (1, 1))
        assert problem.parts == (slice(0, 1), slice(1, 2))
        assert problem.noise.moments()[1] == pytest.approx(problem.noise_variance)
