"""The optimal control of heat equations and of a distillation column."""

import numpy as np

import largeopt as lo

# The share of the lighter component at the start, from the condenser down to the reboiler.
FIRST_SHARES = np.array([
    0.9354194121, 0.9005255312, 0.8622964434, 0.8216993931, 0.7799907847, 0.7385716741,
    0.6988048966, 0.6618425215, 0.6285077638, 0.5992526878, 0.5741856682, 0.5531442166,
    0.5357845352, 0.5216654985, 0.5103149497, 0.5012750627, 0.4941289792, 0.4854497294,
    0.4742028852, 0.4598025529, 0.4416449320, 0.4191869821, 0.3920634718, 0.3602310499,
    0.3241054069, 0.2846365616, 0.2432661534, 0.2017446643, 0.1618480174, 0.1250854937,
    0.0924956926, 0.0645805879,
])  # fmt: skip
WANTED_SHARE = 0.8431101218
FEED_TRAY, FEED, FEED_SHARE, DISTILLATE, VOLATILITY = 16, 0.4, 0.5, 0.2, 1.6


def elliptic_control(points: int) -> lo.Model:
    """Distributed control of a semilinear equation on a square, from Mittelmann's set."""
    spacing, place = 1 / (points + 1), np.linspace(0, 1, points + 2)[1:-1]
    target = 1 + 2 * np.add.outer(place * (place - 1), place * (place - 1))
    model = lo.Model()
    state = model.variables((points, points), upper=0.185)
    control = model.variables((points, points), lower=1.5, upper=4.5, start=3.0)
    grid = np.pad(state, 1)
    neighbours = grid[:-2, 1:-1] + grid[2:, 1:-1] + grid[1:-1, :-2] + grid[1:-1, 2:]
    model.constrain(4 * state - neighbours + spacing**2 * (state**3 - state - control) == 0)
    model.minimize(0.5 * ((state - target) ** 2 + 0.001 * control**2).sum())
    return model


def parabolic_control(steps: int) -> lo.Model:
    """Heat a rod through one end, also from that set, by Crank and Nicolson's rule."""
    tick, spacing, place = 1.58 / steps, 1 / steps, np.linspace(0, 1, steps + 1)
    model = lo.Model()
    later = model.variables((steps, steps + 1), lower=0, upper=0.675)
    control = model.variables(steps, lower=-1, upper=1)
    heat = np.pad(later, ((1, 0), (0, 0)))

    curvature = np.diff(heat, 2, axis=1) / spacing**2
    change = np.diff(heat[:, 1:-1], axis=0) / tick
    model.constrain(change - 0.5 * (curvature[1:] + curvature[:-1]) == 0)
    model.constrain(3 * later[:, 0] - 4 * later[:, 1] + later[:, 2] == 0)
    flux = (3 * later[:, -1] - 4 * later[:, -2] + later[:, -3]) / (2 * spacing)
    model.constrain(flux + later[:, -1] ** 2 - control == 0)

    weights = np.r_[0.5, np.ones(steps - 1), 0.5]
    miss = later[-1] - 0.5 * (1 - place**2)
    model.minimize(0.5 * spacing * weights @ miss**2 + 0.0005 * tick * weights[1:] @ control**2)
    return model


def distillation_column(steps: int) -> lo.Model:
    """Steer a binary column by its reflux ratio, by implicit Euler steps."""
    tick, stages = 50 / steps, np.arange(FIRST_SHARES.size)
    model = lo.Model()
    liquid = model.variables((steps, stages.size), lower=0, upper=1, start=0.5)
    vapour = model.variables((steps, stages.size), start=0.5)
    reflux = model.variables((steps, 1), lower=1, upper=5, start=3.0)
    model.constrain(vapour - VOLATILITY * liquid / (1 + (VOLATILITY - 1) * liquid) == 0)

    rising = DISTILLATE * reflux + DISTILLATE
    falling = DISTILLATE * reflux + FEED * (stages >= FEED_TRAY)
    condenser = 2 * rising * (vapour[:, 1:2] - liquid[:, :1])
    trays = falling[:, :-2] * liquid[:, :-2] - falling[:, 1:-1] * liquid[:, 1:-1]
    trays += rising * (vapour[:, 2:] - vapour[:, 1:-1])
    trays += FEED * FEED_SHARE * (stages[1:-1] == FEED_TRAY)
    reboiler = falling[:, -1:] * liquid[:, -2:-1] - rising * vapour[:, -1:]
    reboiler -= (FEED - DISTILLATE) * liquid[:, -1:]
    rate = np.concatenate([condenser, 4 * trays, reboiler], axis=1)
    earlier = np.concatenate([FIRST_SHARES[np.newaxis], liquid[:-1]])
    model.constrain((liquid - earlier) / tick - rate == 0)
    cost = 1000 * (liquid[:, 0] - WANTED_SHARE) ** 2 + (reflux[:, 0] - 2) ** 2
    model.minimize(tick * cost.sum())
    return model
