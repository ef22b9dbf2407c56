"""Read equations. They are parsed, never evaluated."""

import re
from typing import NamedTuple, NoReturn

from sklearn_gctf import limits
from sklearn_gctf.model.structure import Equation, Term

_TOKEN = re.compile(r"(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`|(?P<comment>#.*)|(?P<symbol>\S)")
_EXAMPLE = "X[i, j] = A[i, r] * B[j, r]"


class _Token(NamedTuple):
    kind: str  # "name", "end", or the symbol itself
    text: str
    column: int


class _Use(NamedTuple):
    """A term, with the tokens to point at if it is wrong."""

    name: _Token
    indices: list[_Token]

    @property
    def term(self) -> Term:
        return Term(self.name.text, tuple(index.text for index in self.indices))


class _Line:
    """A cursor over the tokens of one line."""

    def __init__(self, text: str, number: int) -> None:
        self.text, self.number, self.cursor = text.expandtabs().strip(), number, 0
        self.tokens = []
        for match in _TOKEN.finditer(self.text):
            name = match["name"] or match["quoted"]
            if not match["comment"]:
                self.tokens.append(_Token("name" if name else match[0], name or match[0], match.start()))
        self.tokens.append(_Token("end", "", len(self.text)))

    def fail(self, token: _Token, cause: str) -> NoReturn:
        start = max(0, token.column - 100)
        excerpt = self.text[start : token.column + 100]
        pointer = " " * (token.column - start) + "^"
        raise ValueError(f"Line {self.number} of the model: {cause}\n    {excerpt}\n    {pointer}")

    def skip(self, kind: str) -> bool:
        found = self.tokens[self.cursor].kind == kind
        self.cursor += found
        return found

    def take(self, kind: str, wanted: str) -> _Token:
        token = self.tokens[self.cursor]
        if not self.skip(kind):
            found = "the end of the line" if token.kind == "end" else f'"{token.text}"'
            self.fail(token, f"expected {wanted}, found {found}. Equations look like {_EXAMPLE}.")
        return token

    def use(self) -> _Use:
        name = self.take("name", "the name of a dataset or factor")
        self.take("[", '"["')
        indices = [self.take("name", "the name of an index")]
        while self.skip(","):
            index = self.take("name", "the name of an index")
            if any(index.text == earlier.text for earlier in indices):
                self.fail(index, f'"{name.text}" has the index "{index.text}" twice. Give each its own name.')
            if len(indices) == limits.MAX_AXES:
                self.fail(index, f'"{name.text}" has more than the limit of {limits.MAX_AXES} axes.')
            indices.append(index)
        self.take("]", '"," or "]"')
        return _Use(name, indices)

    def sides(self) -> tuple[_Use, list[_Use]]:
        left = self.use()
        self.take("=", '"="')
        right = [self.use()]
        while self.skip("*"):
            right.append(self.use())
        self.take("end", '"*" or the end of the line')
        return left, right


def parse(text: str) -> tuple[Equation, ...]:
    """Parse equations, one a line. A mistake gets an error that points at it."""
    if len(text) > limits.MAX_MODEL_LENGTH:
        raise ValueError(f"The model is longer than the limit of {limits.MAX_MODEL_LENGTH:,} characters.")
    equations: dict[str, Equation] = {}
    n_axes: dict[str, int] = {}
    for number, source in enumerate(text.strip().splitlines(), start=1):
        line = _Line(source, number)
        if line.skip("end"):
            continue
        left, right = line.sides()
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
            if not any(axis.text in use.term.indices for use in right):
                line.fail(axis, f'no factor has the index "{axis.text}". Check its spelling on the right.')
        equations[dataset] = Equation(dataset, left.term.indices, tuple(use.term for use in right))
    if not equations:
        raise ValueError(f'The model has no equation. Pass "cp", "tucker", or lines such as {_EXAMPLE}.')
    return tuple(equations.values())
