"""The presets, which write equations from the modes of the data."""

import itertools
from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, field

from sklearn_gctf import limits
from sklearn_gctf._text import choices, quoted, unused_name
from sklearn_gctf.errors import InputError
from sklearn_gctf.model.binding import bind
from sklearn_gctf.model.expression import Part, Sum, Summand, Use
from sklearn_gctf.model.structure import Equation, Model, Rank

Names = Mapping[str, tuple[str, ...]]
PRESETS = "cp", "tucker", "complex"


@dataclass(frozen=True)
class Signed:
    """What a signed preset adds to the plain one: biases, and rows that are built from descriptions."""

    target: str
    descriptions: Names = field(default_factory=dict)  # for each, its mode and that of its columns
    reserved: tuple[str, ...] = ()  # further names that no factor may have


def preset(
    name: str, axes: Names, modes: Names, rank: Rank, unweighted: Collection[str] = (), signed: Signed | None = None
) -> Model:
    """Build a preset for datasets with these axes and modes.

    Datasets in `unweighted` get an equation but do not change those of the others.
    """
    if name == "tucker":
        latent, with_core = _tucker_indices(axes, modes, unweighted)
        rank = _rank_by_index(rank, latent) if isinstance(rank, Mapping) else rank
    else:
        index = unused_name("r", {axis for names in axes.values() for axis in names})
        latent = {mode: index for names in modes.values() for mode in names}
        # Without weights of its own, a vector could only be the sum of its factor's columns, and a graph symmetric.
        n_sides = {n: len(set(its_modes) if name == "complex" else its_modes) for n, its_modes in modes.items()}
        with_core = {n for n in axes if n_sides[n] == 1}
    writer = _Writer(name, axes, modes, latent, signed)
    descriptions = signed.descriptions if signed else {}
    return bind([writer.equation(n, n in with_core) for n in axes], {**modes, **descriptions}, descriptions, rank)


class _Writer:
    def __init__(self, kind: str, axes: Names, modes: Names, latent: Mapping[str, str], signed: Signed | None) -> None:
        self._kind, self._axes, self._modes, self._latent, self._signed = kind, axes, modes, latent, signed
        self._descriptions = signed.descriptions if signed else {}
        # A signed model's factors are not named as datasets are, so that its equations can be passed as `model`.
        datasets = (*axes, *signed.descriptions, *signed.reserved) if signed else ()
        self._names: dict[Hashable, str] = {("dataset", name): name for name in datasets}
        for mode in latent:
            self._name(mode, "rows", "")

    def _name(self, owner: str, role: str, suffix: str) -> str:
        """Name a factor, alike each time that it is asked for."""
        wish = f"{owner}_{suffix}" if owner and suffix else owner or suffix
        return self._names.setdefault((owner, role, suffix), unused_name(wish, self._names.values()))

    def equation(self, dataset: str, has_core: bool) -> Equation:
        axes, modes = self._axes[dataset], self._modes[dataset]
        indices: list[str] = []
        for mode in modes:
            # A mode used twice beside a Tucker core needs two names for its latent index.
            index, is_tucker = self._latent[mode], has_core and self._kind == "tucker"
            taken = {*indices, *self._latent.values(), *axes}
            indices.append(unused_name(index, taken) if is_tucker and index in indices else index)

        def parts(suffixes: tuple[str, ...]) -> tuple[Part, ...]:
            multiplied = [self._rows(dataset, n, index, suffixes[n]) for n, index in enumerate(indices)]
            if has_core:
                name = self._name(dataset, "core", f"core_{suffixes[-1]}".rstrip("_"))
                multiplied.append(Use(name, tuple(dict.fromkeys(indices))))
            return tuple(multiplied)

        if self._kind == "complex":
            products = [Summand(parts(suffixes), sign) for suffixes, sign in _real_part(dataset, modes, has_core)]
        else:
            products = [Summand(parts(("",) * len(axes)))]
        return Equation(dataset, axes, Sum((*products, *self._biases(dataset))))

    def _described(self, dataset: str, axis: int) -> Iterator[tuple[str, Use]]:
        """Yield each description of an axis's entities, with its use."""
        axes, modes = self._axes[dataset], self._modes[dataset]
        for name, (mode, columns) in self._descriptions.items():
            if mode == modes[axis]:
                wish = f"{axes[axis]}_{columns}" if modes.count(mode) > 1 else columns
                yield name, Use(name, (axes[axis], unused_name(wish, {*axes, *self._latent.values()})))

    def _rows(self, dataset: str, axis: int, index: str, suffix: str) -> Part:
        """Return the rows of an axis: a free factor, plus what each description builds."""
        free = Use(self._name(self._modes[dataset][axis], "rows", suffix), (self._axes[dataset][axis], index))
        built = [
            [use, Use(self._name(name, "weights", f"weights_{suffix}".rstrip("_")), (use.indices[1], index))]
            for name, use in self._described(dataset, axis)
        ]
        return Sum.of([free], *built) if built else free

    def _biases(self, dataset: str) -> Iterator[Summand]:
        if self._signed is None:
            return
        axes, modes = self._axes[dataset], self._modes[dataset]
        owner = "" if dataset == self._signed.target else dataset
        role = f"bias of {dataset}"
        # A bias of its own would explain all of a vector, and leave nothing to the rows.
        for axis, mode in enumerate(modes if len(modes) > 1 else ()):
            is_directed = self._kind != "cp" and modes.count(mode) > 1
            bias = self._name(owner, role, f"{axes[axis] if is_directed else mode}_bias")
            yield Summand((Use(bias, (axes[axis],)),))
            for name, use in self._described(dataset, axis):
                suffix = f"{name}_{axes[axis]}_bias" if is_directed else f"{name}_bias"
                yield Summand((use, Use(self._name(owner, f"{role} by description", suffix), use.indices[1:])))
        yield Summand((Use(self._name(owner, role, "intercept"), ()),))


def _real_part(dataset: str, modes: tuple[str, ...], has_core: bool) -> Iterator[tuple[tuple[str, ...], int]]:
    """Multiply out a product of complex numbers, of which a mode's later uses are conjugated."""
    n_parts = len(modes) + has_core
    if 2 ** (n_parts - 1) > limits.MAX_TERMS:
        raise InputError(
            f'"{dataset}" has {len(modes)} axes, too many for model="complex".',
            'Merge some, or use "cp".',
            dataset=dataset,
        )
    conjugated = [n for n, mode in enumerate(modes) if mode in modes[:n]]
    for suffixes in itertools.product(("real", "imag"), repeat=n_parts):
        # A term is real if it has an even number of i's. Each pair of them is -1, and so is each conjugated one.
        n_imaginary = suffixes.count("imag")
        if n_imaginary % 2 == 0:
            n_conjugated = sum(suffixes[n] == "imag" for n in conjugated)
            yield suffixes, (-1) ** (n_imaginary // 2 + n_conjugated)


def _tucker_indices(axes: Names, modes: Names, unweighted: Collection[str]) -> tuple[dict[str, str], set[str]]:
    """Return the latent index of each mode, and the datasets that need a core."""
    taken = {axis for names in axes.values() for axis in names}
    latent: dict[str, str] = {}
    for mode in dict.fromkeys(mode for names in modes.values() for mode in names):
        latent[mode] = unused_name(f"r_{mode}", taken)
        taken.add(latent[mode])

    # A matrix with a mode that nothing else has needs no core: that mode's factor can absorb it.
    with_core = set(axes)
    for name in (name for name in axes if len(axes[name]) == 2):
        rivals = [other for other in modes if name in unweighted or other not in unweighted]
        uses = Counter(mode for other in rivals for mode in modes[other])
        first, second = modes[name]
        if uses[first] == 1 or uses[second] == 1:
            shared, private = (first, second) if uses[second] == 1 else (second, first)
            latent[private] = latent[shared]
            with_core.remove(name)

    return latent, with_core


def _rank_by_index(rank: Mapping[str, int], latent: Mapping[str, str]) -> dict[str, int]:
    """Turn a rank by mode into a rank by latent index."""
    sizes: dict[str, int] = {}
    for key, size in rank.items():
        if key not in latent and key not in latent.values():
            raise InputError(f"`rank` names {quoted([key])}, which is no mode.", choices(key, latent), option="rank")
        index = latent.get(key, key)
        if sizes.setdefault(index, size) != size:
            tied = [mode for mode in latent if latent[mode] == index]
            raise InputError(
                f"`rank` gives conflicting sizes to {quoted(tied)}, which share a latent index.",
                "Give one.",
                option="rank",
            )
    missing = [mode for mode in latent if latent[mode] not in sizes]
    if missing:
        raise InputError(f"`rank` has no size for the mode {quoted(missing)}.", "Add one.", option="rank")
    return sizes
