"""Drawing from arrays and frames. Matplotlib is imported when the first plot is made."""

from metadoe.plots._canvas import BLACK, BLUE, COLORMAP, RED, canvas, factor_axis, literal, panels
from metadoe.plots._designs import draw_points, draw_power, draw_term_correlations
from metadoe.plots._effects import draw_half_normal, draw_pareto, draw_ranking, draw_shares
from metadoe.plots._generators import draw_unit_cube, draw_unit_square
from metadoe.plots._graphs import draw_state_graph
from metadoe.plots._inputs import (
    draw_histogram,
    draw_lag,
    draw_order,
    draw_pairs,
    draw_pooled_samples,
    draw_pp,
    draw_process,
    draw_qq,
    draw_rates,
)
from metadoe.plots._marks import draw_scores
from metadoe.plots._models import (
    Curve,
    Grid,
    Sheet,
    draw_agreement,
    draw_contour,
    draw_curves,
    draw_residuals,
    draw_surface,
)
from metadoe.plots._outputs import (
    draw_batches,
    draw_intervals,
    draw_phases,
    draw_samples,
    draw_selection,
    draw_warmup,
    thinned,
)
from metadoe.plots._overlays import add_legend, mark_area, mark_line, mark_point, mark_ruled_out
from metadoe.plots._queue import draw_queue
from metadoe.plots._runs import draw_runs
from metadoe.plots._search import Trail, draw_line_search, draw_search_path, draw_search_progress

__all__ = [
    "BLACK",
    "BLUE",
    "COLORMAP",
    "RED",
    "Curve",
    "Grid",
    "Sheet",
    "Trail",
    "add_legend",
    "canvas",
    "draw_agreement",
    "draw_batches",
    "draw_contour",
    "draw_curves",
    "draw_half_normal",
    "draw_histogram",
    "draw_intervals",
    "draw_lag",
    "draw_line_search",
    "draw_order",
    "draw_pairs",
    "draw_pareto",
    "draw_phases",
    "draw_points",
    "draw_pooled_samples",
    "draw_power",
    "draw_pp",
    "draw_process",
    "draw_qq",
    "draw_queue",
    "draw_ranking",
    "draw_rates",
    "draw_residuals",
    "draw_runs",
    "draw_samples",
    "draw_scores",
    "draw_search_path",
    "draw_search_progress",
    "draw_selection",
    "draw_shares",
    "draw_state_graph",
    "draw_surface",
    "draw_term_correlations",
    "draw_unit_cube",
    "draw_unit_square",
    "draw_warmup",
    "factor_axis",
    "literal",
    "mark_area",
    "mark_line",
    "mark_point",
    "mark_ruled_out",
    "panels",
    "thinned",
]
