"""Read equations. They are parsed, never evaluated."""

import re
from collections import Counter
from typing import NamedTuple, NoReturn

from sklearn_gctf import limits
from sklearn_gctf.errors import InputError
from sklearn_gctf.model.expression import Part, Sum, Summand, Use, indices_in
from sklearn_gctf.model.structure import Equation

_TOKEN = re.compile(r"(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`|(?P<comment>#.*)|(?P<symbol>\S)")
_EXAMPLE = "X[i, j] = A[i, r] * B[j, r]"


class _Token(NamedTuple):
    kind: str  # "name", "end", or the symbol itself
    text: str
    column: int


class _Written(NamedTuple):
    """A use, with the tokens to point at if it is wrong."""

    name: _Token
    indices: list[_Token]

    @property
    def use(self) -> Use:
        return Use(self.name.text, tuple(index.text for index in self.indices))


class _Line:
    """A cursor over the tokens of one line."""

    def __init__(self, text: str, number: int) -> None:
        self.text, self.number, self.cursor = text.expandtabs().strip(), number, 0
        self.tokens = []
        self.written: list[_Written] = []
        self.openings: dict[Sum, _Token] = {}
        for match in _TOKEN.finditer(self.text):
            name = match["name"] or match["quoted"]
            if not match["comment"]:
                self.tokens.append(_Token("name" if name else match[0], name or match[0], match.start()))
        self.tokens.append(_Token("end", "", len(self.text)))

    def fail(self, token: _Token, cause: str) -> NoReturn:
        start = max(0, token.column - 100)
        excerpt = self.text[start : token.column + 100]
        pointer = " " * (token.column - start) + "^"
        raise InputError(f"Line {self.number} of the model: {cause}\n    {excerpt}\n    {pointer}")

    def skip(self, kind: str) -> bool:
        """Move past the next token if it is of this kind, and tell whether it was."""
        if self.tokens[self.cursor].kind != kind:
            return False
        self.cursor += 1
        return True

    def take(self, kind: str, wanted: str) -> _Token:
        token = self.tokens[self.cursor]
        if not self.skip(kind):
            instead = "the end of the line" if token.kind == "end" else f'"{token.text}"'
            self.fail(token, f"expected {wanted}, found {instead}. Equations look like {_EXAMPLE}.")
        return token

    def use(self) -> Use:
        name = self.take("name", "the name of a dataset or factor")
        self.take("[", '"["')
        # The first use of a line is the dataset, which must have an axis.
        is_scalar = bool(self.written) and self.tokens[self.cursor].kind == "]"
        indices = [] if is_scalar else [self.take("name", "the name of an index")]
        while self.skip(","):
            index = self.take("name", "the name of an index")
            if any(index.text == earlier.text for earlier in indices):
                self.fail(index, f'"{name.text}" has the index "{index.text}" twice. Give each its own name.')
            if len(indices) == limits.MAX_AXES:
                self.fail(index, f'"{name.text}" has more than the limit of {limits.MAX_AXES} axes.')
            indices.append(index)
        self.take("]", '"," or "]"')
        self.written.append(_Written(name, indices))
        return self.written[-1].use

    def part(self, depth: int) -> Part:
        opening = self.tokens[self.cursor]
        if not self.skip("("):
            return self.use()
        if depth == limits.MAX_NESTING:
            self.fail(opening, f"brackets are nested past the limit of {limits.MAX_NESTING}. Multiply some out.")
        bracket = self.sum(depth + 1)
        self.take(")", '"*", "+" or ")"')
        self.openings.setdefault(bracket, opening)
        return bracket

    def sum(self, depth: int) -> Sum:
        summands: list[Summand] = []
        while True:
            is_negative = self.skip("-")
            if summands and not is_negative and not self.skip("+"):
                return Sum(tuple(summands))
            parts = [self.part(depth)]
            while self.skip("*"):
                parts.append(self.part(depth))
            summands.append(Summand(tuple(parts), -1 if is_negative else 1))

    def equation(self) -> Equation:
        left = self.use()
        self.take("=", '"="')
        right = self.sum(0)
        self.take("end", '"*", "+" or the end of the line')
        if right.n_expanded > limits.MAX_TERMS:
            self.fail(self.tokens[0], f"multiplied out, it has more than the limit of {limits.MAX_TERMS:,} products.")
        return Equation(left.factor, left.indices, right)

    def check_brackets(self, expression: Sum, axes: tuple[str, ...], outside: set[str]) -> None:
        """Refuse a term of a bracket that lacks a shared index: it is unclear whether that term is summed over it."""
        for summand in expression.summands:
            indices = [set(indices_in([part])) for part in summand.parts]
            counts = Counter(index for of_part in indices for index in of_part)
            if lacking := outside.difference(*indices):
                self.fail(
                    self.openings[expression],
                    f'this bracket shares the latent index "{min(lacking)}" with the rest of its product, but its term '
                    f"{summand} lacks it. Give every term the index, or move that term out of the bracket.",
                )
            for n, part in enumerate(summand.parts):
                if isinstance(part, Sum):
                    shared = {index for index in indices[n] if index in outside or counts[index] > 1}
                    self.check_brackets(part, axes, shared.difference(axes))


def parse(text: str) -> tuple[Equation, ...]:
    """Parse equations, one a line. A mistake gets an error that points at it."""
    if len(text) > limits.MAX_MODEL_LENGTH:
        raise InputError(f"The model is longer than the limit of {limits.MAX_MODEL_LENGTH:,} characters.")
    equations: dict[str, Equation] = {}
    n_axes: dict[str, int] = {}
    for number, source in enumerate(text.strip().splitlines(), start=1):
        line = _Line(source, number)
        if line.skip("end"):
            continue
        equation = line.equation()
        left, *right = line.written
        dataset = left.name.text
        if dataset in equations:
            line.fail(left.name, f'"{dataset}" already has an equation. Give each dataset one.')
        for use in right:
            name = use.name.text
            if name == dataset:
                line.fail(use.name, f'"{name}" is on both sides. Give the factor another name.')
            if n_axes.setdefault(name, len(use.indices)) != len(use.indices):
                line.fail(use.name, f'"{name}" has {len(use.indices)} axes here but {n_axes[name]} before.')
        for axis in left.indices:
            if not any(axis.text in use.indices for use in equation.uses):
                line.fail(axis, f'no factor has the index "{axis.text}". Check its spelling on the right.')
        line.check_brackets(equation.right, equation.axes, set())
        equations[dataset] = equation
    if not equations:
        raise InputError("The model has no equation.", f'Pass "cp", "tucker", or lines such as {_EXAMPLE}.')
    return tuple(equations.values())
