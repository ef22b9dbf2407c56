"""What each side dataset is worth: the blend without it, and with a copy whose ids are shuffled."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.stats

from sklearn_gctf.blend.plan import HELPS, HURTS, LEAKS, NO_CLEAR_EFFECT, REDUNDANT, Verdict
from sklearn_gctf.data.schema import Schema
from sklearn_gctf.evaluation.folds import Group
from sklearn_gctf.evaluation.judges import Figures, TrialScores
from sklearn_gctf.selection import mixing
from sklearn_gctf.selection.crosswise import Estimate, Exam, Outcome
from sklearn_gctf.selection.trials import Change, Trials
from sklearn_gctf.selection.widening import Tried
from sklearn_gctf.signals.base import FACTORS, Effort, Recipe

_LEVEL, _LEVEL_OF_AUC, _LEVEL_AGAINST_COPY = 0.01, 0.001, 0.025  # of one-sided tests
_LEAST_GAIN = 0.001  # of the model's figure: two fits from other starts differ by as much
_LARGE_AUC_GAIN = 0.05
_FACTOR_MODELS = 2
_SIDES_AT_ONCE = 2  # whose fits run side by side, and whose scores are held together


class Ablation(NamedTuple):
    """The blend without some side datasets."""

    by_group: Mapping[Group, Outcome]
    helped: Collection[Group]  # where they pass both tests
    hurt: Collection[Group]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The model with all the data, and the means to fit its signals again."""

    trials: Trials
    tried: Tried
    exams: Mapping[Group, Exam]
    model: Mapping[Group, Outcome]
    effort: Effort

    @property
    def _schema(self) -> Schema:
        return self.trials.sample.problem.schema

    def judge_sides(self, leaking: Collection[str]) -> tuple[dict[str, Ablation], list[Verdict]]:
        """Return the blend without each side dataset, and the verdicts on those."""
        ablations, sides = {}, list(self._schema.sides)
        for start in range(0, len(sides), _SIDES_AT_ONCE):
            batch = sides[start : start + _SIDES_AT_ONCE]
            changes = [self._change((side,), list(self.exams)) for side in batch]
            for side, change, scores in zip(
                batch, changes, self.trials.score_without(changes, self.tried.scores), strict=True
            ):
                ablations[side] = self._ablate(change, scores, list(self.exams), is_tested=side not in leaking)
        words = {
            (group, side): _word(group, ablation, side in leaking)
            for side, ablation in ablations.items()
            for group in self._groups_of([side])
        }
        for mode in dict.fromkeys(self._schema.target_modes):
            sides = [side for side in ablations if mode in self._schema.modes[side] and side not in leaking]
            for group in self._helped_together(mode, sides, words):
                words |= {(group, side): REDUNDANT for side in sides if words[group, side] == NO_CLEAR_EFFECT}
        verdicts = [Verdict(group, side, word) for (group, side), word in words.items()]
        return ablations, verdicts

    def _groups_of(self, sides: Collection[str]) -> list[Group]:
        """List the known entities, and the new ones that some datasets describe; if there are none, all."""
        described = [mode for mode in self.exams if any(mode in self._schema.modes[side] for side in sides)]
        return [None, *described] if described else list(self.exams)

    def _helped_together(self, mode: str, sides: list[str], words: Mapping[tuple[Group, str], str]) -> set[Group]:
        """Find the groups that the tables of one mode help. If one helps alone, that needs no further fit."""
        groups = [group for group in (None, mode) if group in self.exams and len(sides) > 1]
        helped = {group for group in groups if any(words[group, side] == HELPS for side in sides)}
        undecided = [group for group in groups if group not in helped]
        if not undecided:
            return helped
        change = self._change(tuple(sides), undecided)
        (scores,) = self.trials.score_without([change], self.tried.scores)
        return helped.union(self._ablate(change, scores, undecided, is_tested=True).helped)

    def _readers(self, sides: Collection[str]) -> set[int]:
        return {number for number, recipe in self.tried.recipes.items() if self.trials.reads(recipe, sides)}

    def _change(self, sides: tuple[str, ...], groups: Collection[Group]) -> Change:
        """Pick the leading signals that read some datasets, to be fitted again without them."""
        return Change(sides, self._tried_without(self._leading(self._readers(sides), groups), sides))

    def _ablate(self, change: Change, scores: TrialScores, groups: Collection[Group], is_tested: bool) -> Ablation:
        """Mix the signals that never read some datasets, with those that were fitted again without them."""
        (sides, refitted), readers = change, self._readers(change.sides)
        by_group = {group: self.model[group] for group in groups}
        affected = [group for group, outcome in by_group.items() if outcome.used & readers]
        recipes = {n: recipe for n, recipe in self.tried.recipes.items() if n in refitted or n not in readers}

        gaining, hurt = [], []
        for group in affected:
            exam, ours = self.exams[group], self.model[group].figures
            marks = exam.marks.updated(exam.judge, scores)
            by_group[group] = exam.of_mixes(recipes, self.tried.by_half, marks, like=self.model[group])
            if _is_ahead(exam, ours, by_group[group].figures, _LEVEL):
                gaining.append(group)
            elif _is_ahead(exam, by_group[group].figures, ours, _LEVEL):
                hurt.append(group)
        gaining = [group for group in gaining if is_tested and group in self._groups_of(sides)]
        return Ablation(
            by_group, self._beat_copies(sides, readers, {group: by_group[group] for group in gaining}), hurt
        )

    def _tried_without(self, recipes: Mapping[int, Recipe], sides: Collection[str]) -> dict[int, Recipe]:
        """Keep the recipes of the kinds that a real fit without some datasets would try at all."""
        possible = {number: recipe for number, recipe in recipes.items() if not any(map(recipe.needs, sides))}
        if not possible:
            return {}
        problem = self.trials.sample.problem.without(*sides)
        kinds = {type(recipe) for recipe in possible.values()}
        tried = {kind for kind in kinds if kind.candidates(problem, self.effort)}
        return {number: recipe for number, recipe in possible.items() if type(recipe) in tried}

    def _beat_copies(self, sides: tuple[str, ...], readers: set[int], without: Mapping[Group, Outcome]) -> list[Group]:
        """Keep the groups in which some datasets beat copies with shuffled ids, through the very same signals.

        Even noise can lower the error, by giving a model more room or another ridge. A copy does that as well.
        """
        leading, helped = self._leading(readers, without), []
        marks = {group: self.exams[group].marks for group in without}
        models = {number for number, recipe in self.tried.recipes.items() if recipe.unwrapped.kind == FACTORS}
        compared = {mixing.BASELINE} | (models - readers)
        # The dearer signals are fitted again only while the cheaper ones leave a doubt.
        for cost in sorted(set(map(_cost, leading.values()))):
            doubted = [group for group in without if group not in helped]
            if not doubted:
                break
            stage = {number: recipe for number, recipe in leading.items() if _cost(recipe) == cost}
            (scores,) = self.trials.score_shuffled([Change(sides, stage)], self.tried.scores)
            compared |= stage.keys()
            for group in doubted:
                exam, others = self.exams[group], (without[group].used | self.model[group].used) - readers
                recipes = {n: recipe for n, recipe in self.tried.recipes.items() if n in others | compared}
                marks[group] = marks[group].updated(exam.judge, scores)
                real = exam.of_mixes(recipes, self.tried.by_half, like=self.model[group])
                shuffled = exam.of_mixes(recipes, self.tried.by_half, marks[group], like=without[group])
                if _is_ahead(exam, real.figures, shuffled.figures, _LEVEL_AGAINST_COPY):
                    helped.append(group)
        return helped

    def _leading(self, readers: set[int], groups: Collection[Group]) -> dict[int, Recipe]:
        """Return the readers that some groups use. For links, the factor models are each group's first, or two."""
        recipes, first_models = self.tried.recipes, []
        totals: Counter[int] = Counter()
        for group in groups:
            cells, shares = self.exams[group].marks.cells, Counter[int]()
            for mix in self.model[group].mixes:
                shares.update(mixing.shares_of(mix, recipes, cells.scores, cells.values != 0))
            models = [n for n, _ in shares.most_common() if n in readers and recipes[n].unwrapped.kind == FACTORS]
            first_models += models[:1]
            totals.update(shares)
        used = [number for number, _ in totals.most_common() if number in readers]
        if not self.trials.sample.problem.task.has_links:  # values have no other signals to make up for those left out
            return {number: recipes[number] for number in sorted(used)}
        models = list(dict.fromkeys([*first_models, *(n for n in used if recipes[n].unwrapped.kind == FACTORS)]))
        dropped = models[max(_FACTOR_MODELS, len(set(first_models))) :]
        return {number: recipes[number] for number in sorted(used) if number not in dropped}


def _cost(recipe: Recipe) -> int:
    """Rank a signal by the time that its fit takes: paths, then factor models, then trees."""
    return 2 if recipe.grows_trees else int(recipe.unwrapped.kind == FACTORS)


def _word(group: Group, ablation: Ablation, leaks: bool) -> str:
    if leaks:
        return LEAKS
    if group in ablation.helped:
        return HELPS
    return HURTS if group in ablation.hurt else NO_CLEAR_EFFECT


def _is_ahead(exam: Exam, ours: Figures, theirs: Figures, level: float) -> bool:
    """Test whether one model is better than another.

    With few links the top of a list says little, so a lead there also counts if that in AUC is large and sure.
    """
    n_blocks = np.count_nonzero(exam.judge.link_counts)

    def passes(lead: Estimate, its_level: float) -> bool:
        return bool(lead.value > scipy.stats.t.isf(its_level, max(n_blocks - 1, 1)) * lead.std_error)

    lead = exam.lead(ours, theirs)
    if not lead.value > _LEAST_GAIN * next(iter(ours.values()))[0]:  # which a NaN is not
        return False
    if passes(lead, level) or "AUC" not in ours:
        return passes(lead, level)
    in_auc = exam.lead(ours, theirs, "AUC")
    return in_auc.value > _LARGE_AUC_GAIN and passes(in_auc, _LEVEL_OF_AUC)
