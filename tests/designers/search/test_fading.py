import numpy as np
import pytest
from scipy import special

import jda
from jda.designers.search.settings.plan import refinement_grid
from jda.grids.settings.planning import table_entries
from jda.problems.responses import Fading


@pytest.mark.parametrize("csnr", [0, 10, 20, 30])
def test_a_few_gains_give_the_closed_form_of_a_line_in_rayleigh_fading(csnr):
    power = 10 ** (csnr / 10)
    gains, chances = Fading(np.array(0.0)).gauss_rule(5 * power**0.5, 0.6)
    exact = np.exp(1 / power) * special.exp1(1 / power) / power
    assert len(gains) <= 10
    assert chances @ (1 / (1 + power * gains**2)) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("csnr", [5, 10, 20])
def test_fading_does_not_swell_the_tables_of_two_senders(csnr):
    problems = [jda.distributed(0.99, csnr=csnr, fading=each) for each in (None, "rayleigh")]
    ideal, fading = (table_entries(each, refinement_grid(each)) for each in problems)
    assert fading < 3 * ideal
