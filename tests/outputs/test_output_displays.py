import matplotlib.pyplot as plt
import numpy as np
import pytest

import metadoe as md
from metadoe import outputs

X = np.random.default_rng(0).normal(size=600)
SYSTEMS = {"<script>": X[:200], r"$\bad{$": X[200:400] + 1, ("a", 1): X[400:]}
RESULTS = {
    "mean": lambda: outputs.mean_interval(X),
    "proportion": lambda: outputs.proportion_interval(0, 10),
    "open quantile": lambda: outputs.quantile_interval(X[:4], 0.5),
    "joint": lambda: outputs.joint_intervals(SYSTEMS),
    "two": lambda: outputs.compare(X[:9], X[9:20], tolerance=1),
    "pairs": lambda: outputs.compare_all(SYSTEMS),
    "selection": lambda: outputs.select_best(SYSTEMS, goal="max", indifference=0.5),
    "warm-up": lambda: outputs.warmup(X),
    "shortest warm-up": lambda: outputs.warmup([1, 2]),
    "steady": lambda: outputs.steady_state(X),
    "shortest steady": lambda: outputs.steady_state([1, 2]),
    "deletion": lambda: outputs.replication_deletion(X.reshape(3, -1)),
    "cyclic": lambda: outputs.cyclic_steady_state(X, 6),
    "replay": lambda: md.simulations.replay_queue([1, 2], [3, 1]),
    "empty replay": lambda: md.simulations.replay_queue([1, 2], [3, 1], until=0.5),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_prints_plots_and_is_frozen(name):
    found = RESULTS[name]()
    assert " ".join(repr(found).split()).endswith(found.finding)
    assert "<script>" not in found._repr_html_()
    figure, ax = plt.subplots()
    assert found.plot(ax) is ax
    assert ax.has_data()
    assert ax.get_xlabel()
    figure.canvas.draw()
    with pytest.raises(AttributeError):
        found.level = 0.5


def test_welchs_window_shrinks_towards_the_start():
    x = X[:30]
    lines = {line.get_label(): line.get_ydata() for line in outputs.warmup(x).plot(window=2).lines}
    expected = [x[0], x[:3].mean(), x[:5].mean(), x[1:6].mean()]
    assert lines["moving average of 5"][:4] == pytest.approx(expected)
