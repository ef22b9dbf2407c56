"""Write one member of an average again, for other data of the same kind. Its target may be distributed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn_gctf._text import quoted
from sklearn_gctf.data.partitioned.box import PartitionedBox, Piece
from sklearn_gctf.data.read import datasets as reading
from sklearn_gctf.errors import InputError
from sklearn_gctf.fit.settings import Settings
from sklearn_gctf.fit.setup import Given
from sklearn_gctf.results.average import Average
from sklearn_gctf.results.task import Task
from sklearn_gctf.selection.candidates import Candidate, narrowed
from sklearn_gctf.selection.inputs import read_inputs
from sklearn_gctf.selection.members import Training, written
from sklearn_gctf.selection.roles import side_roles, with_counts


def member_for(
    average: Average, number: int, given: Given, settings: Settings
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the parameters of a factorizer, with ridges for the size of the new data, and the datasets that it takes.

    What the member derived from its target is left out, since it would be as large as the target.
    """
    layout, X = average.layout, given.X
    if not average.candidates:
        raise InputError("This model was saved without the recipes of its members.", "Fit it again.")
    by_name: Mapping[str, Any] = X if reading.is_collection(X) else {layout.target: X}
    if by_name.keys() != layout.model.modes.keys():
        raise InputError(
            f"The fit had the datasets {quoted(layout.model.modes)}, not {quoted(by_name)}.", "Pass those."
        )
    sides = {name: own for name, own in by_name.items() if name != layout.target}
    reading.check_local(sides, "The side data of a member", "Compute it: only the target may be distributed.")
    inputs = read_inputs(given, None, replace(settings, target=layout.target), like=average)
    roles, box = side_roles(inputs), inputs.target.box
    chosen = {own.name: own for own in average.sources}
    sources = [replace(own, strength=chosen[own.name].strength) for own in roles.sources if own.name in chosen]
    sources += [
        own.with_rows(box, inputs.target.modes.index(own.mode))  # type: ignore[arg-type]  # it reads no cell
        for own in average.sources
        if own.kind == "shared"
    ]
    roles = with_counts(replace(roles, sources=tuple(sources)))
    learnt = box.mapped(_as_learnt, average.task) if isinstance(box, PartitionedBox) else average.task.as_learnt(box)
    training = Training(inputs, replace(inputs.target, box=learnt), roles)
    parameters, datasets = written(training, narrowed(Candidate(**average.candidates[number]), inputs))
    # Descriptions go in as they came, so that the member can encode those of new entities.
    return parameters, {name: by_name[name] if name in layout.encoders else own for name, own in datasets.items()}


def _as_learnt(piece: Piece, task: Task) -> Piece:
    return replace(piece, box=task.as_learnt(piece.box))
