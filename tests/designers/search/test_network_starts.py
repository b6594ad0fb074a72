"""Each structured family beats the best line where it is meant to, with no refinement at all."""

import pytest

import jda
from jda.designers.search.networks import plan
from jda.measuring.evaluation import emission_of
from tests.networks import describe, pair, starts_on

LOSSY, STRONG = {"packet_loss": 0.01}, {"power": 80}
BOTH = [("y", "a"), ("z", "b")]
CASES = {  # the family, its network, and the matrices of the best linear encoders
    "interference": (
        "sawtooth",
        describe(
            [[1, 0], [0, 100]],
            [("ab", "u", {"power": 20})],
            {"y": ({"u": 1, "b": 1}, {})},
            [("y", "a")],
        ),
        [[[4, -0.2]]],
    ),
    "two packets": (
        "meander",
        describe(
            [[1]],
            [("a", "uv", {"power": 25})],
            {"y": ({"u": 1}, LOSSY), "z": ({"v": 1}, LOSSY)},
            [("yz", "a")],
        ),
        [[[5], [-5]]],
    ),
    "two pairs": (
        "staircase",
        describe(
            pair(0),
            [("a", "u", STRONG), ("b", "v", STRONG)],
            {"y": ({"u": 1, "v": 1}, {}), "z": ({"u": 0.8, "v": 1}, {})},
            BOTH,
        ),
        [[[80**0.5]], [[80**0.5]]],
    ),
}


@pytest.mark.parametrize(("name", "description", "matrices"), CASES.values(), ids=CASES)
def test_a_family_beats_the_line(name, description, matrices):
    network = jda.network(description)
    starts = starts_on(network, plan.search_grid(network), matrices)
    system = starts.system
    line = starts.candidate(dict(enumerate(starts.linear)), "linear")

    def snr_db(candidate):
        emissions = list(map(emission_of, candidate.encoders, system.senders))
        return network.snr_db(system.distortion(emissions))

    members = (m for family in starts.families() if family.name == name for m in family.members)
    least = snr_db(line) + 1.4
    assert any(snr_db(starts.candidate(member(), name, line)) > least for member in members)
