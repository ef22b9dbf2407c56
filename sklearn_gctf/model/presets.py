"""The "cp" and "tucker" presets, which write equations from the modes of the data."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

from sklearn_gctf._text import choices, quoted, unused_name
from sklearn_gctf.model.binding import bind
from sklearn_gctf.model.structure import Equation, Model, Rank, Term

Names = Mapping[str, tuple[str, ...]]


def preset(name: str, axes: Names, modes: Names, rank: Rank, unweighted: Collection[str] = ()) -> Model:
    """Build a preset for datasets with these axes and modes.

    Datasets in `unweighted` get an equation but do not change those of the others.
    """
    equations, rank = PRESETS[name](axes, modes, rank, unweighted)
    return bind(equations, modes, (), rank)


def _equation(dataset: str, axes: Names, modes: Names, latent: Mapping[str, str], core: bool) -> Equation:
    pairs = list(zip(axes[dataset], modes[dataset], strict=True))
    # A mode used twice beside a core needs two names for its latent index.
    indices: list[str] = []
    for _, mode in pairs:
        taken = {*indices, *latent.values(), *axes[dataset]}
        indices.append(unused_name(latent[mode], taken) if core and latent[mode] in indices else latent[mode])
    terms = [Term(mode, (axis, index)) for (axis, mode), index in zip(pairs, indices, strict=True)]
    if core:
        every_mode = {mode for names in modes.values() for mode in names}
        terms.append(Term(unused_name(f"{dataset}_core", every_mode), tuple(indices)))
    return Equation(dataset, axes[dataset], tuple(terms))


def _cp(axes: Names, modes: Names, rank: Rank, unweighted: Collection[str]) -> tuple[list[Equation], Rank]:
    index = unused_name("r", {axis for names in axes.values() for axis in names})
    latent = {mode: index for names in modes.values() for mode in names}
    # Without weights of its own, a vector could only be the sum of its factor's columns.
    return [_equation(name, axes, modes, latent, core=len(axes[name]) == 1) for name in axes], rank


def _tucker(axes: Names, modes: Names, rank: Rank, unweighted: Collection[str]) -> tuple[list[Equation], Rank]:
    taken = {axis for names in axes.values() for axis in names}
    latent: dict[str, str] = {}
    for mode in dict.fromkeys(mode for names in modes.values() for mode in names):
        latent[mode] = unused_name(f"r_{mode}", taken)
        taken.add(latent[mode])

    with_core = set(axes)
    for name in (name for name in axes if len(axes[name]) == 2):
        rivals = [other for other in modes if name in unweighted or other not in unweighted]
        uses = Counter(mode for other in rivals for mode in modes[other])
        first, second = modes[name]
        if uses[first] == 1 or uses[second] == 1:
            shared, private = (first, second) if uses[second] == 1 else (second, first)
            latent[private] = latent[shared]
            with_core.remove(name)

    equations = [_equation(name, axes, modes, latent, core=name in with_core) for name in axes]
    return equations, _rank_by_index(rank, latent) if isinstance(rank, Mapping) else rank


def _rank_by_index(rank: Mapping[str, int], latent: Mapping[str, str]) -> dict[str, int]:
    """Turn a rank by mode into a rank by latent index."""
    sizes: dict[str, int] = {}
    for key, size in rank.items():
        if key not in latent and key not in latent.values():
            raise ValueError(f"`rank` names {quoted([key])}, which is no mode. {choices(key, latent)}")
        index = latent.get(key, key)
        if sizes.setdefault(index, size) != size:
            tied = [mode for mode in latent if latent[mode] == index]
            raise ValueError(f"`rank` gives conflicting sizes to {quoted(tied)}, which share a latent index. Give one.")
    missing = [mode for mode in latent if latent[mode] not in sizes]
    if missing:
        raise ValueError(f"`rank` has no size for the mode {quoted(missing)}. Add one.")
    return sizes


PRESETS: dict[str, Callable[[Names, Names, Rank, Collection[str]], tuple[list[Equation], Rank]]] = {
    "cp": _cp,
    "tucker": _tucker,
}
