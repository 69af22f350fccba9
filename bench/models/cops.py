"""Problems of COPS 3, the set of Dolan, Moré and Munson, written from its statements."""

import numpy as np

import largeopt as lo

# The populations of the eight stages of a marine species, at the times 0, 0.5, ..., 10.
POPULATIONS = np.array(
    [
        [20000, 17000, 10000, 15000, 12000, 9000, 7000, 3000],
        [12445, 15411, 13040, 13338, 13484, 8426, 6615, 4022],
        [7705, 13074, 14623, 11976, 12453, 9272, 6891, 5020],
        [4664, 8579, 12434, 12603, 11738, 9710, 6821, 5722],
        [2977, 7053, 11219, 11340, 13665, 8534, 6242, 5695],
        [1769, 5054, 10065, 11232, 12112, 9600, 6647, 7034],
        [943, 3907, 9473, 10334, 11115, 8826, 6842, 7348],
        [581, 2624, 7421, 10297, 12427, 8747, 7199, 7684],
        [355, 1744, 5369, 7748, 10057, 8698, 6542, 7410],
        [223, 1272, 4713, 6869, 9564, 8766, 6810, 6961],
        [137, 821, 3451, 6050, 8671, 8291, 6827, 7525],
        [87, 577, 2649, 5454, 8430, 7411, 6423, 8388],
        [49, 337, 2058, 4115, 7435, 7627, 6268, 7189],
        [32, 228, 1440, 3790, 6474, 6658, 5859, 7467],
        [17, 168, 1178, 3087, 6524, 5880, 5562, 7144],
        [11, 99, 919, 2596, 5360, 5762, 4480, 7256],
        [7, 65, 647, 1873, 4556, 5058, 4944, 7538],
        [4, 44, 509, 1571, 4009, 4527, 4233, 6649],
        [2, 27, 345, 1227, 3677, 4229, 3805, 6378],
        [1, 20, 231, 934, 3197, 3695, 3159, 6454],
        [1, 12, 198, 707, 2562, 3163, 3232, 5566],
    ]
)


def _trapezoid(model: lo.Model, state: object, rate: object, step: object) -> None:
    model.constrain(state[1:] - state[:-1] - 0.5 * step * (rate[1:] + rate[:-1]) == 0)


def cam_shape(points: int) -> lo.Model:
    """Maximize the area of a valve's opening, over the radii of a convex cam."""
    angle = 2 * np.pi / (5 * (points + 1))
    max_change, cosine = 1.5 * angle, np.cos(angle)
    lower, upper = np.ones(points), np.full(points, 2.0)
    # The radii beyond the two ends are 1 and 2. The rows that they leave linear are bounds.
    upper[0], lower[-1] = 1 / (2 * cosine - 1), 2 - max_change
    model = lo.Model()
    inner = model.variables(points, lower=lower, upper=upper, start=1.5)
    radius = np.concatenate([np.ones(1), inner, np.full(1, 2.0)])
    before, after = radius[:-2], radius[2:]
    model.constrain(2 * cosine * before * after - before * inner - inner * after <= 0)
    model.constrain(2 * cosine * inner[-1] * inner[-1] - 4 * inner[-1] <= 0)
    model.constrain(np.diff(inner), lower=-max_change, upper=max_change)
    model.minimize(-np.pi / points * inner.sum())
    return model


def hang_glider(steps: int) -> lo.Model:
    """Maximize the range of a hang glider that meets a thermal updraft."""
    model, share = lo.Model(), np.linspace(0, 1, steps + 1)

    def state(start: object, lower: float, fixed: list[int]) -> object:
        start = np.broadcast_to(start, share.shape)
        lowest, highest = np.full(share.shape, lower), np.full(share.shape, np.inf)
        lowest[fixed] = highest[fixed] = start[fixed]
        return model.variables(share.size, lower=lowest, upper=highest, start=start)

    duration = model.variables(lower=0, start=1.0)
    x, y = state(13.23 * share, 0.0, [0]), state(1000 - 100 * share, -np.inf, [0, -1])
    vx, vy = state(13.23, 0.0, [0, -1]), state(-1.288, -np.inf, [0, -1])
    lift = model.variables(share.size, lower=0, upper=1.4, start=0.7)

    distance = (x / 100 - 2.5) ** 2
    climb = vy - 2.5 * (1 - distance) * np.exp(-distance)
    pressure, drag = 0.0791 * np.sqrt(vx**2 + climb**2), 0.034 + 0.069662 * lift**2
    ax, ay = -pressure * (lift * climb + drag * vx), pressure * (lift * vx - drag * climb) - 9.81
    for value, rate in ((x, vx), (y, vy), (vx, ax), (vy, ay)):
        _trapezoid(model, value, rate, duration / steps)
    model.minimize(-x[-1])
    return model


def marine_population(intervals: int) -> lo.Model:
    """Fit the rates of growth and mortality of each stage, by collocation at the midpoints."""
    step, stride = 10 / intervals, intervals // (len(POPULATIONS) - 1)
    guess = POPULATIONS[-(-np.arange(intervals) // stride)]
    model = lo.Model()
    growth, mortality = model.variables(7, lower=0), model.variables(8, lower=0)
    midpoint, initial = (model.variables(guess.shape, start=guess) for _ in range(2))
    slope, rate = model.variables((2, *guess.shape))

    maturing, nobody = growth * midpoint[:, :-1], np.zeros((intervals, 1))
    arriving = np.concatenate([nobody, maturing], axis=1)
    leaving = (np.concatenate([growth, np.zeros(1)]) + mortality) * midpoint
    model.constrain(rate - arriving + leaving == 0)
    model.constrain(midpoint - initial - step / 2 * slope == 0)
    model.constrain(rate - slope == 0)
    final = initial + step * slope
    model.constrain(final[:-1] - initial[1:] == 0)
    observed = np.concatenate([initial[::stride], final[-1:]])
    model.minimize(((observed - POPULATIONS) ** 2).sum())
    return model


def goddard_rocket(steps: int) -> lo.Model:
    """Maximize the final height of a rocket, whose thrust burns 40% of its mass."""
    model, share = lo.Model(), np.linspace(0, 1, steps + 1)
    height = model.variables(steps, lower=1, start=1.0)
    step = model.variables(lower=0, start=1 / steps)
    speed = model.variables(steps, lower=0, start=(share * (1 - share))[1:])
    thrust = model.variables(steps + 1, lower=0, upper=3.5, start=1.75)
    mass = model.variables(steps - 1, lower=0.6, upper=1, start=1 - 0.4 * share[1:-1])

    height, speed = np.concatenate([np.ones(1), height]), np.concatenate([np.zeros(1), speed])
    mass = np.concatenate([np.ones(1), mass, np.full(1, 0.6)])
    drag = 310 * speed**2 * np.exp(-500 * (height - 1))
    _trapezoid(model, height, speed, step)
    _trapezoid(model, speed, (thrust - drag) / mass - 1 / height**2, step)
    _trapezoid(model, mass, -2 * thrust, step)
    model.maximize(height[-1])
    return model


def minimal_surface(points: int) -> lo.Model:
    """The surface of least area above an obstacle. The objective is that area over the spacing."""
    spacing, place = 1 / (points + 1), np.linspace(0, 1, points + 2)[:, np.newaxis]
    edge, is_inside = 1 - (2 * place - 1) ** 2, abs(place[1:-1] - 0.5) <= 0.25
    model = lo.Model()
    inner = model.variables((points, points), lower=1.0 * is_inside * is_inside.T, start=edge[1:-1])
    height = np.concatenate([edge, np.pad(inner, ((1, 1), (0, 0))), edge], axis=1)
    down, across = np.diff(height, axis=0) ** 2, np.diff(height, axis=1) ** 2
    triangles = np.stack([down[:, :-1] + across[:-1], down[:, 1:] + across[1:]])
    model.minimize(0.5 * np.sqrt(triangles + spacing**2).sum())
    return model
