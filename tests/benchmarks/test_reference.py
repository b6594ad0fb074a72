import numpy as np
import pytest

from benchmarks import reference, reference_anneal
from benchmarks.reference import Encoder, uniform_nodes

RHO, ETA = 0.9, 0.5
KINDS = ["side-info", "distributed", "difference", "sum"]
FORMS = ["exact", "spline"]
LAM = [2e-3, 3e-3]


def make_problem(kind, y_reach=30.0, **options):
    x = uniform_nodes(6, 0.1), uniform_nodes(6, 0.12)
    y = uniform_nodes(y_reach, 0.5), uniform_nodes(y_reach, 0.6)
    if kind == "side-info":
        return reference.side_information(RHO, *x, y[0], **options)
    return reference.two_senders(RHO, x, y, kind, eta=ETA, **options)


def random_encoders(problem, models=4):
    rng = np.random.default_rng(0)
    return [
        Encoder(2 * rng.standard_normal((models, 2)), rng.dirichlet(np.ones(models), len(x)))
        for x in problem.x
    ]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_linear_maps_give_the_closed_forms(kind, form):
    problem = make_problem(kind, form=form)
    power = [9.0, 16.0][: problem.senders]
    encoders = [reference.linear_encoder(problem, i, value) for i, value in enumerate(power)]
    error = np.linalg.inv(np.linalg.inv([[1, RHO], [RHO, 1]]) + np.diag([9, 16]))
    expected = {
        "side-info": 1 / (1 / (1 - RHO**2) + 9),
        "distributed": error[0, 0] + ETA * error[1, 1],
        "difference": error.trace() - 2 * error[0, 1],
        "sum": error.sum(),
    }[kind]
    assert reference.distortion(problem, encoders) == pytest.approx(expected, rel=1e-4)
    assert reference.linear_code(problem, power)[0] == pytest.approx(expected)
    assert reference.powers(problem, encoders) == pytest.approx(power, rel=1e-6)
    assert reference.entropy(problem, encoders) == 0


def test_the_decoder_of_a_linear_map_is_linear():
    problem = make_problem("side-info")
    (w,) = reference.decoder(problem, [reference.linear_encoder(problem, 0, 9.0)])
    y, z = np.meshgrid(problem.outputs[0], problem.nodes[1], indexing="ij")
    expected = (3 * y + RHO * z / (1 - RHO**2)) / (9 + 1 / (1 - RHO**2))
    likely = (abs(z) < 3) & (abs(y - 3 * RHO * z) < 4)
    np.testing.assert_allclose(w[likely], expected[likely], atol=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("kind", KINDS)
def test_channel_forms_and_precisions_agree(kind, dtype):
    exact, spline = make_problem(kind), make_problem(kind, form="spline", dtype=dtype)
    encoders, lam = random_encoders(exact), LAM[: exact.senders]
    matrices = [reference.channel_matrix(q, 0, encoders[0]) for q in (exact, spline)]
    np.testing.assert_allclose(*matrices, atol=2e-4)
    costs = [reference.local_costs(q, 0, encoders, lam[0]) for q in (exact, spline)]
    assert exact.marginals[0] @ abs(costs[0] - costs[1]).max(1) < 1e-3
    energies = [reference.free_energy(q, encoders, lam, 0.05) for q in (exact, spline)]
    assert energies[0] == pytest.approx(energies[1], abs=1e-4)
    weights, p = reference.sweep(spline, encoders, lam, 0.05)[0]
    assert weights.dtype == p.dtype == matrices[1].dtype == dtype


@pytest.mark.parametrize("form", FORMS)
def test_outputs_beyond_the_grid_keep_their_probability(form):
    problem = make_problem("side-info", y_reach=3.0, form=form)
    matrix = reference.channel_matrix(problem, 0, reference.linear_encoder(problem, 0, 100.0))
    np.testing.assert_allclose(matrix.sum(1), 1)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_local_costs_average_to_the_lagrangian(kind, form):
    problem = make_problem(kind, y_reach=8.0, form=form)
    encoders = random_encoders(problem)
    distortion, powers = (
        reference.distortion(problem, encoders),
        reference.powers(problem, encoders),
    )
    for i, encoder in enumerate(encoders):
        costs = reference.local_costs(problem, i, encoders, LAM[i])
        average = problem.marginals[i] @ (encoder.p * costs).sum(1)
        assert average == pytest.approx(distortion + LAM[i] * powers[i], rel=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_channel_derivatives_are_those_of_a_blurred_sine(form):
    y = uniform_nodes(20, 0.2)
    channel, u = reference.Channel(y, form, 8.0, np.float64), np.linspace(-5, 5, 37)
    got = channel.average(channel.prepare(np.sin(y)[None]), np.zeros(37, int), u, order=2)
    expected = np.exp(-0.5) * np.array([np.sin(u), np.cos(u), -np.sin(u)])
    np.testing.assert_allclose(got, expected, atol=3e-3)


@pytest.mark.parametrize("form", FORMS)
def test_block_sizes_change_nothing(monkeypatch, form):
    problem = make_problem("distributed", form=form)
    encoders = random_encoders(problem)
    whole = reference.sweep(problem, encoders, LAM, 0.05)
    monkeypatch.setattr(reference, "STENCIL_BLOCK", 777)
    monkeypatch.setattr(reference, "DECODER_BLOCK", 777)
    monkeypatch.setattr(reference, "DENSE_BLUR_LIMIT", 0)
    problem = make_problem("distributed", form=form)
    for a, b in zip(whole, reference.sweep(problem, encoders, LAM, 0.05), strict=True):
        np.testing.assert_allclose(a.weights, b.weights, atol=1e-9)


@pytest.mark.parametrize("temperature", [0.0, 0.02])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_sweep_does_not_raise_the_free_energy(kind, form, temperature):
    problem = make_problem(kind, form=form)
    encoders, lam = random_encoders(problem), LAM[: problem.senders]
    energies = []
    for _ in range(6):
        energies.append(reference.free_energy(problem, encoders, lam, temperature))
        encoders = reference.sweep(problem, encoders, lam, temperature)
    assert np.all(np.diff(energies) < 0)


def test_merging_undoes_duplication():
    problem = make_problem("side-info")
    (encoder,), (x,), (marginal,) = random_encoders(problem), problem.x, problem.marginals
    doubled = reference_anneal.duplicate(encoder, marginal, slots=8)
    merged = reference_anneal.merge(doubled, x, marginal, distance=1e-3, min_mass=0.0)
    before, during, after = (
        reference.free_energy(problem, [e], LAM[:1], 1.0) for e in (encoder, doubled, merged)
    )
    assert during == pytest.approx(before - np.log(2))
    assert after == pytest.approx(before)


@pytest.mark.parametrize("kind", ["side-info", "difference"])
def test_annealing_returns_maps_of_the_target_power(kind):
    problem = make_problem(kind, form="spline")
    power, states = [9.0, 16.0][: problem.senders], []
    schedule = reference_anneal.Schedule(alpha=0.3, sweeps=4, slots=6, final_sweeps=3)
    maps = reference_anneal.anneal(problem, power, schedule, callback=states.append)
    x = uniform_nodes(6, 1e-3)
    actual = [np.average(g(x) ** 2, weights=np.exp(-0.5 * x**2)) for g in maps]
    assert actual == pytest.approx(power, rel=2e-3)
    assert len(states) == len(schedule.temperatures())
