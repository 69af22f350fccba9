"""The problems of the test sets that are built from a published formulation, by their names."""

from collections.abc import Callable
from functools import partial

import largeopt as lo
from bench.models import cops, grids, processes

POWER_FLOWS = ("1354_pegase", "1951_rte", "2000_goc", "2869_pegase", "4917_goc", "9241_pegase")

MODELS: dict[str, Callable[[], lo.Model]] = {
    **{f"acopf-{grid}": partial(grids.power_flow, f"case{grid}") for grid in POWER_FLOWS},
    "dispatch-1354x24": partial(grids.dispatch, "case1354_pegase", 24),
    "dispatch-2869x24": partial(grids.dispatch, "case2869_pegase", 24),
    "dispatch-9241x8": partial(grids.dispatch, "case9241_pegase", 8),
    "camshape-6400": partial(cops.cam_shape, 6400),
    "glider-1200": partial(cops.hang_glider, 1200),
    "marine-1600": partial(cops.marine_population, 1600),
    "rocket-6400": partial(cops.goddard_rocket, 6400),
    "surface-200": partial(cops.minimal_surface, 200),
    "cont5_2_3-150": partial(processes.parabolic_control, 150),
    "distillation-1500": partial(processes.distillation_column, 1500),
    "elliptic-2d-200": partial(processes.elliptic_control, 200),
}
