"""Find which axes are one mode, and the size of each latent index."""

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

from sklearn_gctf import limits
from sklearn_gctf._text import choices, quoted, unused_name
from sklearn_gctf.errors import InputError
from sklearn_gctf.model.expression import indices_in
from sklearn_gctf.model.structure import Equation, Model, Rank


def bind(
    equations: Sequence[Equation], declared: Mapping[str, Sequence[str | None]], known: Collection[str], rank: Rank
) -> Model:
    """Build a model from equations.

    `declared` gives the modes that the user or the data has named, by dataset, and `known` the factors
    that are data.
    """
    for equation in equations:
        check_limits(equation)
        _check_has_fitted(equation, known)
    axes = {equation.dataset: equation.axes for equation in equations}
    for use in (use for equation in equations for use in equation.uses if use.factor in known):
        axes.setdefault(use.factor, use.indices)

    # The nodes are the axes of datasets and of factors, the indices of equations, and the declared modes. Nodes that
    # are joined have the same entities, or the same latent size.
    joined = DisjointSet()

    def join(a: Hashable, b: Hashable) -> None:
        joined.add(a)
        joined.add(b)
        joined.merge(a, b)

    for equation in equations:
        for position, axis in enumerate(equation.axes):
            join(("axis", equation.dataset, position), ("index", equation.dataset, axis))
        for n, uses in enumerate(equation.right.products):
            for use in uses:
                kind = "axis" if use.factor in known else "factor"
                for position, index in enumerate(use.indices):
                    join((kind, use.factor, position), _node(equation, n, index))
    named = [(("axis", name, n), mode) for name in axes for n, mode in enumerate(declared.get(name, ()))]
    for node, mode in named:
        if mode is not None:
            join(node, ("mode", mode))

    # A group with an axis is a mode. It has its declared name, or else that of its first index.
    mode_of: dict[Hashable, str] = {}
    for node, mode in named:
        if mode is not None:
            mode_of.setdefault(joined[node], mode)
    for name, indices in axes.items():
        for position, axis in enumerate(indices):
            taken = set(mode_of.values())
            wish = f"{name}_{axis}" if axis in taken else axis
            mode_of.setdefault(joined["axis", name, position], unused_name(wish, taken))

    size_of = {**mode_of, **_latent_sizes(equations, joined, mode_of, rank)}
    modes = {name: tuple(mode_of[joined["axis", name, n]] for n in range(len(axes[name]))) for name in axes}
    fitted_uses = [use for equation in equations for use in equation.uses if use.factor not in known]
    dimensions = {
        use.factor: tuple(size_of[joined["factor", use.factor, n]] for n in range(len(use.indices)))
        for use in fitted_uses
    }
    return Model(tuple(equations), modes, dimensions)


def _node(equation: Equation, product: int, index: str) -> Hashable:
    """Identify an index. Each product of a sum has latent indices of its own."""
    return ("index", equation.dataset, index) if index in equation.axes else ("index", equation.dataset, index, product)


def check_limits(equation: Equation) -> None:
    """Refuse an equation that is too large to compute."""

    def check(count: int, limit: int, what: str) -> None:
        if count > limit:
            raise InputError(
                f'The equation of "{equation.dataset}" has {count} {what}.',
                f"The limit is {limit}.",
                dataset=equation.dataset,
            )

    check(equation.right.n_expanded, limits.MAX_TERMS, "products, once its brackets are multiplied out")
    check(equation.right.n_multiplied, limits.MAX_FACTORS, "factors in a product")
    n_latent = max(len(set(indices_in(uses)).difference(equation.axes)) for uses in equation.right.products)
    check(n_latent, limits.MAX_LATENT_INDICES, "latent indices in a product")


def _check_has_fitted(equation: Equation, known: Collection[str]) -> None:
    if all(factor in known for factor in equation.factors):
        raise InputError(
            f'Every factor in the equation of "{equation.dataset}" is a dataset, so nothing is left to fit.',
            f"Give the factors names that are not keys of the data:\n    {equation}",
            dataset=equation.dataset,
        )


def _latent_sizes(
    equations: Sequence[Equation], joined: DisjointSet, mode_of: Mapping[Hashable, str], rank: Rank
) -> dict[Hashable, str | int]:
    """Size each group of joined latent indices that the data does not size."""
    names: dict[Hashable, dict[str, Equation]] = defaultdict(dict)
    contracted = set()
    for equation in equations:
        for n, uses in enumerate(equation.right.products):
            n_uses = Counter(index for use in uses for index in use.indices if index not in equation.axes)
            for index, count in n_uses.items():
                group = joined[_node(equation, n, index)]
                if group not in mode_of:
                    names[group].setdefault(index, equation)
                if count > 1:
                    contracted.add(group)
    for group, uses_of_group in names.items():
        if group not in contracted:
            index, equation = next(iter(uses_of_group.items()))
            raise InputError(
                f'The index "{index}" is in one factor only and is not an axis, so it joins nothing.',
                f"Check its spelling:\n    {equation}",
            )
    if not isinstance(rank, Mapping):
        return dict.fromkeys(names, int(rank))

    valid = list(dict.fromkeys(index for group in names.values() for index in group))
    for key in rank:
        if key not in valid:
            raise InputError(
                f"`rank` names {quoted([key])}, which is no latent index.", choices(key, valid), option="rank"
            )
    sizes: dict[Hashable, str | int] = {}
    for group, indices in names.items():
        given = {index: int(rank[index]) for index in indices if index in rank}
        if not given:
            raise InputError(f"`rank` has no size for the latent index {quoted(indices)}.", "Add one.", option="rank")
        if len(set(given.values())) > 1:
            raise InputError(
                f"`rank` gives conflicting sizes {given} to one axis of a factor.", "Make them equal.", option="rank"
            )
        sizes[group] = next(iter(given.values()))
    return sizes
