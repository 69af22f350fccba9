"""A model predictive controller for a row of masses between springs."""

import numpy as np

import largeopt as lo

HORIZON, MASSES, TICK = 30, 6, 0.1


def moved(state, force, stiffening: float):
    """The state one tick later."""
    place, speed = state[..., 0, :], state[..., 1, :]
    stretch = np.diff(np.pad(place, [(0, 0)] * (place.ndim - 1) + [(1, 1)]))
    tension = stretch + stiffening * stretch**3 if stiffening else stretch
    speed = speed + TICK * (np.diff(tension) + force)
    return np.stack([place + TICK * speed, speed], axis=-2)


def controller(state: np.ndarray, stiffening: float):
    model = lo.Model()
    now = model.parameters(state, name="now")
    states = model.variables((HORIZON + 1, 2, MASSES), lower=-4, upper=4, name="states")
    forces = model.variables((HORIZON, MASSES), lower=-0.5, upper=0.5, name="forces")
    model.constrain(states[0] == now)
    model.constrain(states[1:] == moved(states[:-1], forces, stiffening))
    model.minimize((states**2).sum() + 0.1 * (forces**2).sum())
    return model, now, forces
