"""Teams of threads, which take MPI's part in most tests, and problems to solve on them."""

from functools import partial

import numpy as np

import largeopt as lo
from largeopt.blocks.relay import Member, Root
from largeopt.core.options import Options
from largeopt.solving import _solve_on_rank

COUNT, SHARED = 6, 3
# This seed gives a `random_pair` with several blocks, two shared variables and two linking rows.
LINKED_SEED = 4


class _Threads:
    def __init__(self, members):
        self.count, self._members = len(members), members

    def send(self, reply):
        self._contributions = [member.resume(reply) for member in self._members]

    def receive(self):
        return self._contributions


def on_ranks(size, work):
    """What `work(rank)` returns on each of so many ranks, none of which gathers."""
    found = {}

    def keep(rank):
        found[rank] = work(rank)

    members = [Member(partial(keep, rank), rank, size) for rank in range(1, size)]
    for member in members:
        member.gathers = False
    root = Root(_Threads(members))
    root.gathers = False
    root.run(partial(keep, 0))
    return [found[rank] for rank in range(size)]


def parts(size, program, **options):
    return on_ranks(size, lambda _: _solve_on_rank(program, Options(threads=1, **options)))


def solved(size, program, **options):
    return lo.Result.join(parts(size, program, **options))


def two_stage(kind, numbers):
    """Buy stock now, and in each scenario sell what is wanted. It has fixed and steep parts too."""
    model, gains = lo.Model(), []
    stock = model.variables(SHARED, lower=[0, 0, 1], upper=[9, 9, 1], name="stock")
    for number in np.atleast_1d(numbers):
        wanted = np.random.default_rng(number).uniform(1, 5, SHARED)
        sold = model.variables(SHARED, lower=0, upper=wanted, start=0.5, name="sold")
        fee = model.variables(lower=2, upper=2, name="fee")
        used = sold if kind == "linear" else sold + 0.1 * np.sin(sold) * stock[::-1]
        model.constrain(1e4 * (used - stock) <= 0, name="stocked")
        gains.append((np.array([2.3, 3.7, 5]) * sold - stock).sum() - fee)
    total = np.stack(gains).sum()
    model.minimize(-total) if kind == "linear" else model.maximize(total)
    return model


def blocks(kind):
    return lo.BlockProgram(partial(two_stage, kind), COUNT, SHARED)


def random_pair(seed, kind):
    """A convex problem with shared variables and linking rows, both as blocks and as one model."""
    count, shared, links = np.random.default_rng(seed).integers([1, 0, 0], [6, 3, 3])

    def add(model, common, number):
        random = np.random.default_rng([seed, number])
        own = model.variables(4, lower=[0, -1, -2, 0.5], upper=[3, np.inf, 2, 0.5])
        x = np.concatenate([common, own]) if shared else own
        inside = np.r_[np.full(shared, 0.3), 1, 1, 0, 0.5]
        A = random.normal(size=(2 + links, shared + 4))
        rows = A @ (x - inside)
        model.constrain(rows[0] == 0)
        model.constrain(rows[1] + (0.1 * (own[0] - 1) ** 2 if kind == "nonlinear" else 0) <= 1)
        cost = random.normal(size=shared + 4) @ x + 4 * own[1]
        if kind != "linear":
            cost += (random.normal(size=shared + 4) @ x) ** 2
        return cost + (np.exp(x / 3).sum() if kind == "nonlinear" else 0), rows[2:]

    def model_of(numbers):
        model = lo.Model()
        common = model.variables(shared, lower=-1, upper=1)
        costs, linking = zip(*(add(model, common, number) for number in numbers), strict=True)
        model.minimize(sum(costs))
        if links:
            model.constrain(sum(linking), lower=[-np.inf, 0][:links], upper=0, name="tie")
        return model

    program = lo.BlockProgram(lambda k: model_of([k]), count, shared, ["tie"] if links else [])
    return program, model_of(range(count))
