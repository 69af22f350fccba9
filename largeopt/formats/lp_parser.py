"""A recursive descent parser for the sections of an LP file.

In this grammar, parentheses mark what is optional, and a row or a bound needs at least one limit:

    objective:  (label :) sum
    row:        (label :) (constant relation) sum (relation constant)
    bound:      (constant relation) variable (relation constant | free)
    sum:        terms joined by + and -
    term:       (number (*)) variable | number | [ quadratic terms ] (/ 2)
"""

from math import inf, isinf

from largeopt.formats.lp_data import OBJECTIVE_ROW, Entry, LpData
from largeopt.formats.lp_words import END, Cursor
from largeopt.formats.messages import quoted

RELATIONS = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "="}
MIRRORED = {"<": ">", ">": "<", "=": "="}
INFINITIES = ("inf", "infinity")
SYMBOLS = frozenset("+-*/^<>=:[],.")
DASHES = "\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{FIGURE DASH}\N{EN DASH}\N{EM DASH}"

# A limit is a relation and a constant, as in "<" 4 for `... <= 4`.
Limit = tuple[str, float]


def _is_number(word: str) -> bool:
    return (word[:1].isdigit() and word.isascii()) or (word[:1] == "." and len(word) > 1)


def _is_name(word: str) -> bool:
    return bool(word) and word[0] not in SYMBOLS and not _is_number(word)


def _likely_mistake(name: str) -> str:
    """Say what is wrong with a name that the format allows, but that is seldom meant as one."""
    if name.endswith(";"):
        return "lines end without a semicolon"
    if name.count("(") != name.count(")"):
        return "parentheses do not group terms"
    return "write a minus as -" if name[0] in DASHES else ""


class SectionParser:
    """Reads the words of one section into `data`. Each method moves past what it has read."""

    def __init__(self, cursor: Cursor, data: LpData) -> None:
        self._cursor = cursor
        self._data = data
        self._variables = data.variables

    def read_objective(self) -> None:
        self._label()
        self._data.offset = self._sum(OBJECTIVE_ROW)
        if self._cursor.peek() != END:
            raise self._cursor.error("the objective holds a relation: is Subject To missing?")

    def read_row(self) -> None:
        """Read one constraint. The constant terms of its sum are moved to its bounds."""
        data = self._data
        row = len(data.row_bounds)
        label = self._label()
        if label in data.labels:
            self._cursor.position -= 2  # The error then points to the label's own line.
            raise self._cursor.error(f"row {quoted(label)} is declared twice")
        if label is not None:
            data.labels[label] = row
        limits = self._leading_limit()
        constant = self._sum(row)
        if self._cursor.peek() in RELATIONS or not limits:
            limits.append((self._relation(), self._constant()))
        lower = max((value for relation, value in limits if relation != "<"), default=-inf)
        upper = min((value for relation, value in limits if relation != ">"), default=inf)
        data.row_bounds.append((lower - constant, upper - constant))

    def read_bound(self) -> None:
        """Read the bounds of one variable, which replace any earlier ones on the same side."""
        limits = self._leading_limit()
        column = self._variable()
        if self._cursor.peek().lower() == "free":
            self._cursor.position += 1
            limits += [(">", -inf), ("<", inf)]
        elif self._cursor.peek() in RELATIONS or not limits:
            limits.append((self._relation(), self._constant()))
        for relation, value in limits:
            if relation != "<":
                self._variables.lower[column] = value
            if relation != ">":
                self._variables.upper[column] = value

    def read_integer(self, binary: bool) -> None:
        """Read the name of an integer variable. A binary one keeps any tighter bounds it has."""
        variables = self._variables
        column = self._variable()
        variables.integers.add(column)
        if binary:
            variables.lower[column] = max(0.0, variables.lower.get(column, 0.0))
            variables.upper[column] = min(1.0, variables.upper.get(column, 1.0))

    def _sum(self, row: int) -> float:
        """Read a row's terms up to a relation or the end, and return the sum of its constants."""
        cursor = self._cursor
        entries = self._data.linear
        start = cursor.position
        constant = 0.0
        while (word := cursor.words[cursor.position]) != END and word not in RELATIONS:
            if cursor.position > start and word not in ("+", "-"):
                raise cursor.expected("+ or -" if row == OBJECTIVE_ROW else "+, - or a relation")
            factor = self._sign()
            word = cursor.peek()
            if word == "[":
                self._quadratic(row, factor)
                continue
            if _is_number(word):
                factor *= self._coefficient()
                if not cursor.accept("*") and not _is_name(cursor.peek()):
                    constant += factor
                    continue
            entries.append((row, self._variable(), factor))
        return constant

    def _quadratic(self, row: int, sign: float) -> None:
        """Read `[ x'Qx ]`, whose terms are `a x ^ 2` and `a x * y`. An objective must halve it."""
        cursor = self._cursor
        cursor.accept("[")
        entries: list[Entry] = []
        while not cursor.accept("]"):
            if entries and cursor.peek() not in ("+", "-"):
                raise cursor.expected("+, - or ]")
            factor = sign * self._sign()
            if _is_number(cursor.peek()):
                factor *= self._coefficient()
            i = j = self._variable()
            if cursor.accept("*"):
                j = self._variable()
            elif not (cursor.accept("^") and cursor.accept("2")):
                raise cursor.expected("^ 2 or * and a variable")
            entries.append((min(i, j), max(i, j), factor))
        is_halved = cursor.accept("/")
        is_by_two = is_halved and _is_number(cursor.peek()) and self._coefficient() == 2
        if row == OBJECTIVE_ROW:
            if not is_by_two:
                raise cursor.error("the objective's quadratic part must end in ] / 2")
            # A product of two variables is shared between an entry of Q and its mirror.
            self._data.quadratic += [(i, j, a if i == j else a / 2) for i, j, a in entries]
        elif is_halved and not is_by_two:
            raise cursor.error("a row's quadratic part must end in ] or ] / 2")
        else:
            self._data.products += [(row, i, j, a / 2 if is_halved else a) for i, j, a in entries]

    def _leading_limit(self) -> list[Limit]:
        """Read a constant and a relation if they come next, so that `4 <= ...` gives ">" 4."""
        cursor = self._cursor
        ahead = 1 if cursor.peek() in ("+", "-") else 0
        word = cursor.peek(ahead)
        is_constant = _is_number(word) or word.lower() in INFINITIES
        if not is_constant or cursor.peek(ahead + 1) not in RELATIONS:
            return []
        value = self._constant()
        return [(MIRRORED[self._relation()], value)]

    def _label(self) -> str | None:
        if self._cursor.peek(1) != ":":
            return None
        label = self._cursor.peek()
        self._cursor.position += 2
        return label

    def _sign(self) -> float:
        """Read any number of signs, and return their product."""
        cursor = self._cursor
        sign = 1.0
        while (word := cursor.words[cursor.position]) in ("+", "-"):
            if word == "-":
                sign = -sign
            cursor.position += 1
        return sign

    def _coefficient(self) -> float:
        """Read a word that is known to be a number, and must be finite."""
        word = self._cursor.peek()
        if isinf(value := float(word)):
            raise self._cursor.error(f"the coefficient {quoted(word)} is not finite")
        self._cursor.position += 1
        return value

    def _constant(self) -> float:
        """Read a number with its signs. It may be infinite."""
        sign = self._sign()
        word = self._cursor.peek()
        if not _is_number(word) and word.lower() not in INFINITIES:
            raise self._cursor.expected("a number")
        self._cursor.position += 1
        return sign * float(word)

    def _relation(self) -> str:
        word = self._cursor.peek()
        if word not in RELATIONS:
            raise self._cursor.expected("<=, >= or =")
        self._cursor.position += 1
        return RELATIONS[word]

    def _variable(self) -> int:
        """Read a name and return its column. A new name declares a variable."""
        cursor = self._cursor
        index = self._variables.index
        word = cursor.words[cursor.position]
        if word not in index:
            if not _is_name(word) or word.lower() in (*INFINITIES, "nan"):
                raise cursor.expected("a variable")
            if mistake := _likely_mistake(word):
                raise cursor.error(f"{quoted(word)} is not taken as a variable: {mistake}")
            index[word] = len(index)
        cursor.position += 1
        return index[word]
