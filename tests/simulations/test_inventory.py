import numpy as np
import pytest
from scipy import stats

import metadoe as md
from metadoe.simulations import inventory


def exact_costs(s, full):
    """Long-run costs from the Markov chain of the stock after each review."""
    top = 200

    def demand(months):  # Panjer's recursion for a compound Poisson sum
        sizes = {1: 1 / 6, 2: 1 / 3, 3: 1 / 3, 4: 1 / 6}
        p = [stats.poisson.pmf(0, 10 * months)]
        for n in range(1, top):
            p.append(10 * months / n * sum(j * q * p[n - j] for j, q in sizes.items() if j <= n))
        return np.array(p)

    levels = full - np.arange(top + full - s)
    after = np.where(levels < s, full, levels)
    move = np.zeros((len(levels), len(levels)))
    for i, level in enumerate(after):
        move[i, full - level : full - level + top] = demand(1)
    share = np.linalg.matrix_power(move, 200)[0]
    holding = shortage = 0
    for t in (np.arange(40) + 0.5) / 40:
        arrived = max(0, 2 * t - 1)
        for start, chance in [(levels, 1 - arrived), (after, arrived)]:
            stock = start[:, None] - np.arange(top)
            holding += chance * share @ np.maximum(stock, 0) @ demand(t) / 40
            shortage += 5 * chance * share @ np.maximum(-stock, 0) @ demand(t) / 40
    return {"ordering": 32 * share[levels < s].sum() + 75, "holding": holding, "shortage": shortage}


@pytest.mark.parametrize(("s", "full"), [(20, 40), (30, 80)])
def test_costs_match_the_markov_chain(s, full):
    costs = inventory(s, order_up_to=full, months=10_000, rng=np.random.default_rng(0))
    for name, value in exact_costs(s, full).items():
        assert costs[name] == pytest.approx(value, abs=0.6)
    assert costs["cost"] == pytest.approx(costs["ordering"] + costs["holding"] + costs["shortage"])


def test_policies_see_the_same_demand_on_common_numbers():
    low, high = (inventory(s, 40, rng=np.random.default_rng(3)) for s in (100, 110))
    assert high["holding"] - low["holding"] == pytest.approx(10)
    assert high["fill_rate"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reorder_point": 50, "order_up_to": 40}, "40 is below the reorder point 50"),
        ({"order_gap": 5, "order_up_to": 40}, "not both"),
        ({"months": 0}, "months"),
        ({"months": 1e9}, "limit"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(md.ArgumentError, match=message):
        inventory(**arguments)
