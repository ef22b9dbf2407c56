"""Everything that `LinkPredictor.fit` leaves behind."""

from dataclasses import dataclass

from sklearn_gctf._cached import PicklesFields, cached_property
from sklearn_gctf._typing import Array
from sklearn_gctf.blend.blend import Blend
from sklearn_gctf.blend.fit_data import FitData
from sklearn_gctf.blend.intervals import Intervals
from sklearn_gctf.blend.plan import Plan
from sklearn_gctf.blend.profile import Profile
from sklearn_gctf.blend.tally import Tally
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.errors import InputError
from sklearn_gctf.problem.task import LINKS, Task


@dataclass(frozen=True, eq=False)
class FittedPredictor(PicklesFields):
    """A plan, carried out on some data. It is plain data, so that it pickles and saves."""

    schema: Schema
    plan: Plan
    blend: Blend
    profile: Profile | None  # None if the file of a saved model lacks it
    data: FitData | None = None  # likewise
    tally: Tally | None = None  # of a distributed target, whose rows `data` lacks

    @property
    def holds_rows(self) -> bool:
        """Whether it has the rows of the target."""
        return self.data is not None and self.tally is None

    def data_for(self, purpose: str) -> FitData:
        """Return the rows of the fit, or refuse if they were not saved or never were on this machine."""
        if self.tally is not None:
            raise InputError(
                f'The rows of "{self.schema.target}" are distributed, so the model does not hold them, which {purpose} '
                "needs.",
                "Fit again on the cluster, or on rows that fit in memory.",
                dataset=self.schema.target,
            )
        if self.data is None:
            raise _lacking(purpose)
        return self.data

    @cached_property
    def intervals(self) -> Intervals:
        """What puts intervals around its predictions."""
        if self.task.kind == LINKS:
            raise InputError(
                f'Intervals are for values and counts, but "{self.schema.target}" has only links, for which the model '
                f"gives {self.task}.",
                in_python="Use `predict_links`: a probability already says how sure it is.",
                dataset=self.schema.target,
            )
        if not self.plan.evidence.widths:
            raise _lacking("an interval")
        if self.tally is not None and self.tally.traits is not None:
            return Intervals(self.plan.evidence.widths, self.tally.traits, self.tally.are_whole)
        target = self.data_for("an interval").tables[self.schema.target]
        return Intervals.of(self.plan.evidence.widths, target, self.blend)

    @cached_property
    def embeddings(self) -> dict[str, Array]:
        """Those that have been asked for, by mode."""
        return {}

    def count_cells(self) -> dict[str, Array]:
        """Count the known cells of each entity, for each mode of the target."""
        counts = self.tally.counts if self.tally else self.schema.layout().count_links()
        return {mode: counts[mode] for mode in self.schema.target_modes}

    @property
    def task(self) -> Task:
        """What the target was taken for."""
        return self.blend.task

    @property
    def is_new(self) -> dict[str, Array]:
        """For each mode with side data, flags for the entities that the target has no cell of."""
        by_axis = zip(self.schema.target_modes, self.blend.is_new, strict=True)
        return {mode: flags for mode, flags in by_axis if flags is not None}

    def view(self, dataset: str | None = None) -> Blend:
        """Return the scores of the target, and refuse those of side data."""
        if dataset not in (None, self.schema.target):
            raise InputError(
                f'LinkPredictor scores only its target "{self.schema.target}", not {dataset!r}.',
                in_python="Fit another with that as `target`.",
                dataset=dataset,
                option="target",
            )
        return self.blend


def _lacking(purpose: str) -> InputError:
    return InputError(f"This model was saved by an earlier release, without what {purpose} needs.", "Fit it again.")
