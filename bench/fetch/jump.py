"""The instances of MINLPLib.jl, which are JuMP programs with one scalar statement on each line.

The text is parsed, and never run. As a modelling system would, the reader turns a row on a single
variable into a bound, and puts the row that defines `objvar` in the place of the objective.
"""

import re
from collections import deque
from dataclasses import dataclass, field

import numpy as np

import largeopt as lo

NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
VARIABLE = r"objvar|[a-z]\w*\[\d+\]"
TOKEN = re.compile(rf"{NUMBER}|{VARIABLE}|[a-z]\w*|\S")
LINEAR_TERM = re.compile(rf"([-+]?)(?:({NUMBER})\*)?({VARIABLE})")
FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos")}
OBJECTIVE = "objvar"


@dataclass
class _Row:
    """`lower <= linear terms + other terms <= upper`. The other terms are still text."""

    lower: float
    upper: float
    linear: dict[str, float] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)


def read_jump(text: str) -> lo.Model:
    """The instance as a model, in which integer variables are continuous."""
    bounds, rows = _bounds(text), _rows(text)
    sense = re.search(r"@objective\(m, (Min|Max), objvar\)", text)
    if sense is None:
        raise ValueError("this is no instance of MINLPLib.jl: its objective is not objvar")
    definition = _take_definition(rows, bounds)
    rows = [row for row in rows if not _becomes_bound(row, bounds)]

    model, (lower, upper) = lo.Model(), np.array(list(bounds.values())).T
    x = model.variables(len(bounds), lower=lower, upper=upper)
    places = {name: place for place, name in enumerate(bounds)}

    def body(row: _Row) -> object:
        linear = x[np.array([places[name] for name in row.linear], int)]
        others = [_Parser(term, x, places).whole() for term in row.others]
        return np.stack([(np.array([*row.linear.values()]) * linear).sum(), *others]).sum()

    for row in rows:
        model.constrain(body(row), lower=row.lower, upper=row.upper)
    if definition is None:
        objective = x[places[OBJECTIVE]]
    else:
        coefficient = definition.linear.pop(OBJECTIVE)
        objective = (definition.lower - body(definition)) / coefficient
    (model.minimize if sense[1] == "Min" else model.maximize)(objective)
    return model


def _bounds(text: str) -> dict[str, list[float]]:
    """The lower and upper bound of each variable, by its name."""
    bounds = {OBJECTIVE: [-np.inf, np.inf]}
    for name, indices in re.findall(r"(?m)^(\w+)_Idx = Any\[(.*)\]", text):
        bounds |= {f"{name}[{int(index)}]": [-np.inf, np.inf] for index in indices.split(",")}
    for name, category in re.findall(r"setcategory\((.*), :(\w+)\)", text):
        bounds[name] = [0.0, 1.0] if category == "Bin" else bounds[name]
    for side, name, value in re.findall(r"set_?(lower|upper)_?bound\((.*), (.*)\)", text):
        bounds[name][side == "upper"] = float(value)
    return bounds


def _rows(text: str) -> list[_Row]:
    rows = []
    for statement in re.findall(r"(?m)^@(?:NL)?constraint\(m, \w+, (.*)\)\s*$", text):
        body, relation, side = re.split(r"([<>=]=)", statement.replace(" ", ""))
        lower = -np.inf if relation == "<=" else float(side)
        row = _Row(lower, np.inf if relation == ">=" else float(side))
        for term in _terms(body):
            if linear := LINEAR_TERM.fullmatch(term):
                coefficient = float(linear[1] + (linear[2] or "1"))
                row.linear[linear[3]] = row.linear.get(linear[3], 0.0) + coefficient
            else:
                row.others.append(term)
        rows.append(row)
    return rows


def _terms(body: str) -> list[str]:
    """Split a sum at the signs that stand outside all parentheses, and after an operand."""
    cuts, depth, previous = [0], 0, "("
    for token in TOKEN.finditer(body):
        depth += (token[0] == "(") - (token[0] == ")")
        if not depth and token[0] in "+-" and previous not in "(+-*/^":
            cuts.append(token.start())
        previous = token[0]
    return [body[begin:end] for begin, end in zip(cuts, [*cuts[1:], len(body)], strict=True)]


def _take_definition(rows: list[_Row], bounds: dict[str, list[float]]) -> _Row | None:
    """Remove `objvar` and its row, if it is free and occurs only linearly, in one equation."""
    uses = [k for k, row in enumerate(rows) if OBJECTIVE in row.linear]
    is_nonlinear = any(OBJECTIVE in term for row in rows for term in row.others)
    if len(uses) != 1 or is_nonlinear or np.isfinite(bounds[OBJECTIVE]).any():
        return None
    if rows[uses[0]].lower != rows[uses[0]].upper:
        return None
    del bounds[OBJECTIVE]
    return rows.pop(uses[0])


def _becomes_bound(row: _Row, bounds: dict[str, list[float]]) -> bool:
    """Tighten the bounds of a row's variable, if it has only one and is linear."""
    if row.others or len(row.linear) != 1:
        return False
    ((name, coefficient),) = row.linear.items()
    lower, upper = sorted((row.lower / coefficient, row.upper / coefficient))
    bounds[name] = [max(bounds[name][0], lower), min(bounds[name][1], upper)]
    return True


class _Parser:
    """Recursive descent, with Julia's precedences: a power binds more tightly than a sign."""

    def __init__(self, text: str, x: object, places: dict[str, int]) -> None:
        self._tokens, self._x, self._places = deque([*TOKEN.findall(text), "end"]), x, places

    def whole(self) -> object:
        return self._sum(closing="end")

    def _take(self, *choices: str) -> str:
        return self._tokens.popleft() if self._tokens[0] in choices else ""

    def _sum(self, closing: str) -> object:
        terms = [self._product()]
        while self._tokens[0] in ("+", "-"):
            terms.append(self._product())
        if not self._take(closing):
            raise ValueError(f"'{self._tokens[0]}' is not expected here")
        return np.stack(terms).sum() if len(terms) > 1 else terms[0]

    def _product(self) -> object:
        value = self._factor()
        while operator := self._take("*", "/"):
            value = value * self._factor() if operator == "*" else value / self._factor()
        return value

    def _factor(self) -> object:
        if sign := self._take("+", "-"):
            return -self._factor() if sign == "-" else self._factor()
        base = self._operand()
        return base ** self._factor() if self._take("^") else base

    def _operand(self) -> object:
        token = self._tokens.popleft()
        if token == "(":
            return self._sum(closing=")")
        if token in FUNCTIONS:
            return FUNCTIONS[token](self._operand())
        return self._x[self._places[token]] if token in self._places else float(token)
