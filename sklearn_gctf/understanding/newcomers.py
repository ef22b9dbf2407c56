"""Pick the rows of new entities out of some later files, to be folded in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sklearn_gctf._text import count
from sklearn_gctf.blend.state import FittedPredictor
from sklearn_gctf.data.read.descriptions import Attributes, Similarity
from sklearn_gctf.data.read.named import Datasets
from sklearn_gctf.data.read.table import Table
from sklearn_gctf.understanding.for_model import LaterFiles
from sklearn_gctf.understanding.ids import Ids
from sklearn_gctf.understanding.inputs import Input
from sklearn_gctf.understanding.meaning import Meaning


@dataclass(eq=False)
class Newcomers:
    """The new entities of some modes, and their datasets."""

    predictor: FittedPredictor
    ids: Ids
    datasets: Datasets = field(default_factory=Datasets)
    labels: dict[str, pd.Index] = field(default_factory=dict)  # by mode

    def read(self, files: Sequence[tuple[str | None, Input]]) -> None:
        """Read the files. Entities that the model has already keep their fit."""
        self.datasets = LaterFiles(self.predictor, self.ids).read(files, self._new_part)

    def _new_part(self, meaning: Meaning, dataset: Attributes | Similarity | Table) -> Any:
        """Keep the rows of new entities, and note them."""
        if isinstance(dataset, Attributes):
            frame = dataset.frame
            return Attributes(frame[self._note_new(meaning, dataset.mode, frame.index)], dataset.mode, id=dataset.id)
        if isinstance(dataset, Similarity) and meaning.is_wide:
            matrix = dataset.matrix
            return Similarity(matrix[self._note_new(meaning, dataset.mode, matrix.index)], dataset.mode)
        frame = dataset.matrix if isinstance(dataset, Similarity) else dataset.frame
        mode = self._new_mode(meaning, frame)
        is_kept = self._note_new(
            meaning, mode, *(pd.Index(frame[axis.name]) for axis in meaning.axes if axis.mode == mode)
        )
        if isinstance(dataset, Similarity):
            return Similarity(frame[is_kept], mode)
        for axis in (axis for axis in meaning.axes if axis.mode != mode and axis.mode not in self.labels):
            if (is_unseen := is_kept & ~self.ids.are_fitted(axis.mode, frame[axis.name])).any():
                n_unseen = frame[axis.name][is_unseen].nunique()
                meaning.notes.append(f"{count(n_unseen, 'id')} of {axis.name} that the model never saw, left out")
                if meaning.is_graph:  # elsewhere, the fold-in leaves them out
                    is_kept &= ~is_unseen
        dataset.frame = frame[is_kept]
        return dataset

    def _new_mode(self, meaning: Meaning, frame: pd.DataFrame) -> str:
        """Return the mode of the target with the greatest share of unseen ids; first, one that other files add to."""
        shares: dict[str, float] = {}
        for axis in (axis for axis in meaning.axes if axis.mode in self.predictor.schema.target_modes):
            share = 1 - self.ids.are_fitted(axis.mode, frame[axis.name].unique()).mean()
            shares[axis.mode] = max(shares.get(axis.mode, 0), share * (2 if axis.mode in self.labels else 1))
        return max(shares, key=shares.__getitem__, default=meaning.axes[0].mode)

    def _note_new(self, meaning: Meaning, mode: str, *columns: pd.Index) -> Any:
        """Note the new entities in some columns, and flag the rows that have one."""
        flags = [~self.ids.are_fitted(mode, column) for column in columns]
        is_new = np.logical_or.reduce(flags)
        if not is_new.any() or mode not in self.predictor.schema.target_modes:
            raise meaning.file.error(
                f"{meaning.file.path} has no new {mode} to predict for.",
                "Leave out --new; or to take in new rows about the model's own entities, use the command update.",
            )
        if not is_new.all():
            meaning.notes.append(f"ids of {mode} that the model has keep their fit, and their rows here are left out")
        new_ids = [column[flag] for column, flag in zip(columns, flags, strict=True)]
        self.labels[mode] = new_ids[0].append([*new_ids[1:], self.labels.get(mode, new_ids[0])]).unique()
        return is_new
