"""Try the candidates on held-out cells, choose their weights, measure the result, and refit on all the cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sklearn_gctf._typing import Array
from sklearn_gctf.data.boxes.local import LocalBox
from sklearn_gctf.results.average import Average, AverageScores, Member
from sklearn_gctf.results.profile import Gain, Profile
from sklearn_gctf.results.scores import Scores
from sklearn_gctf.selection import holdout, mixing, summary
from sklearn_gctf.selection.candidates import EFFORTS, Candidate, candidates_for
from sklearn_gctf.selection.fits import Fits
from sklearn_gctf.selection.inputs import Inputs
from sklearn_gctf.selection.judges import Judge, LinkJudge, Trials, ValueJudge
from sklearn_gctf.selection.list_judge import ListJudge
from sklearn_gctf.selection.members import Training, to_common_scale
from sklearn_gctf.selection.profiling import dataset_profiles
from sklearn_gctf.selection.roles import Roles, for_cells, side_roles
from sklearn_gctf.selection.sample import sampled

Group = str | None
"""The mode that is new in some cells, or None where all their entities are known."""


class Search:
    """One call of `LinkPredictor.fit`."""

    def __init__(self, inputs: Inputs, effort: str, fits: Fits, random: np.random.Generator) -> None:
        self._whole, self._whole_roles, self._fits, self._random = inputs, side_roles(inputs), fits, random
        self._candidates, layout = candidates_for(inputs, self._whole_roles, effort), inputs.layout
        self._inputs, roles = sampled(inputs, self._whole_roles, EFFORTS[effort].most_links, random)
        self._baseline = "popularity" if inputs.task.has_links else "biases"
        self._sides = [name for name in layout.model.modes if name != layout.target]
        described = {mode for name in self._sides for mode in layout.model.modes[name]}
        self._new_modes = [mode for mode in dict.fromkeys(layout.model.modes[layout.target]) if mode in described]
        self._folds = holdout.folds(self._inputs, self._new_modes, EFFORTS[effort].folds, random)
        self._trainings = [self._training(self._inputs, roles, fold.box) for fold in self._folds]

    def _training(self, inputs: Inputs, roles: Roles, box: LocalBox) -> Training:
        weights = inputs.target.weights
        if weights is not None:  # a held-out link that kept its weight would stand out among the zeros
            weights = weights.keep(box.lookup(weights.cells) == inputs.target.local.lookup(weights.cells))
        box = inputs.task.as_learnt(box)
        box = box.with_values(np.float32) if inputs.task.fits_float32 else box  # twice as fast
        target = replace(inputs.target, box=box, weights=weights)
        return Training(inputs, target, for_cells(roles, inputs, box, self._random))

    def _judge(self, group: Group) -> Judge:
        task = self._inputs.task
        if group is None and task.is_ranking:
            return ListJudge(self._inputs, self._folds, self._random)
        parts = [fold.groups[group] for fold in self._folds]
        return LinkJudge(parts) if task.has_links else ValueJudge(parts, task.low, task.high)

    def run(self, names: Mapping[str, pd.Series]) -> Average:
        """Return the fitted average."""
        shares, maps, groups = self._chosen()
        table = summary.summarise(self._inputs.layout.target, self._baseline, groups)
        rivals: dict[str | None, str] = {None: self._baseline}
        rivals.update((side, f"without {side}") for side in self._sides)
        gains = tuple(Gain(mode, side, *own.gain_over(rivals[side])) for mode, own in groups.items() for side in rivals)
        groups.clear()  # the judges hold the held-out cells
        profile = Profile(dataset_profiles(self._whole), gains, self._inputs is not self._whole, names)
        return self._refitted(shares, maps, table, profile)

    def _chosen(self) -> tuple[Array, Array, dict[Group, summary.Measured]]:
        """Return the shares of the candidates and the calibration, with a row for each group; and their figures."""
        n_candidates = len(self._candidates)
        self._fits.expect(n_candidates * (len(self._folds) * (1 + len(self._sides)) + 1))
        tried = self._tried("trying", self._trainings, [range(n_candidates)] * len(self._folds))
        trials = [list(own.values()) for own in tried]
        judges = {group: self._judge(group) for group in (None, *self._new_modes)}
        choices = {group: mixing.choose(judge, trials, self._random) for group, judge in judges.items()}
        shares = np.array([choice.shares for choice in choices.values()])
        maps = [
            mixing.calibration(self._inputs.task, own @ judge.scores(trials), judge.held)
            for own, judge in zip(shares, judges.values(), strict=True)
        ]
        groups = self._measured(judges, trials, choices)
        self._trainings.clear()
        return shares, np.array(maps), groups

    def _tried(
        self, title: str, trainings: Sequence[Training], wanted: Sequence[Sequence[int]]
    ) -> list[dict[int, Scores]]:
        """Fit some candidates to each fold, and return their scores on the common scale."""
        jobs = [(training, self._candidates[n]) for training, own in zip(trainings, wanted, strict=True) for n in own]
        members = iter(self._fits.run(title, jobs))
        return [{n: self._scores(next(members), self._candidates[n]) for n in own} for own in wanted]

    def _scores(self, member: Member, candidate: Candidate) -> Scores:
        slope, intercept = to_common_scale(self._inputs, candidate)
        return AverageScores.of_one(member.fitted.view().scores, slope, intercept)

    def _measured(
        self, judges: Mapping[Group, Judge], trials: Trials, choices: Mapping[Group, mixing.Choice]
    ) -> dict[Group, summary.Measured]:
        used = np.flatnonzero(np.sum([choice.by_half.sum(axis=0) for choice in choices.values()], axis=0)).tolist()
        self._fits.expect(len(used) * len(self._folds) * len(self._sides) + len(self._candidates))
        weightings = mixing.resamples(self._random)
        figures: dict[Group, dict] = {group: {} for group in judges}

        def measure(name: str, scores: Trials, mixes: Mapping[Group, Array]) -> None:
            for group, judge in judges.items():
                figures[group][name] = summary.crossed(judge, scores, mixes[group], weightings)

        chosen = {group: choice.by_half for group, choice in choices.items()}
        measure(self._baseline, trials, dict.fromkeys(judges, np.eye(len(self._candidates))[[0, 0]]))
        measure(summary.MODEL, trials, chosen)
        for side in self._sides:
            fewer = [replace(own, roles=own.roles.without(side, self._inputs.layout)) for own in self._trainings]
            wanted = [
                [n for n in used if side in own.roles_of(self._candidates[n]).datasets] for own in self._trainings
            ]
            refitted = self._tried(f"without {side}", fewer, wanted)
            merged = [[new.get(n, old) for n, old in enumerate(own)] for own, new in zip(trials, refitted, strict=True)]
            measure(f"without {side}", merged, chosen)
        return {group: summary.Measured(judge, figures[group]) for group, judge in judges.items()}

    def _refitted(self, shares: Array, maps: Array, table: list[tuple], profile: Profile) -> Average:
        inputs = self._whole
        kept = [n for n in np.argsort(-shares.mean(axis=0), kind="stable") if shares[:, n].any()]
        training = self._training(inputs, self._whole_roles, inputs.target.local)
        candidates = [self._candidates[n] for n in kept]
        self._fits.expect(len(kept))
        members = self._fits.run("refitting", [(training, own) for own in candidates], are_final=True)
        (slopes, intercepts), shares = maps.T, shares[:, kept]
        own_slopes, own_intercepts = np.array([to_common_scale(inputs, own) for own in candidates]).T
        return Average(
            layout=inputs.layout,
            task=inputs.task,
            members=tuple(members),
            shares=shares.mean(axis=0),
            weights=slopes[:, None] * shares * own_slopes,
            intercepts=intercepts + slopes * (shares @ own_intercepts),
            is_new={mode: ~inputs.has_cells(mode) for mode in self._new_modes},
            sources=tuple(replace(own, rows=None) for own in training.roles.sources),
            terms=training.roles.terms,
            summary=table,
            candidates=tuple(own._asdict() for own in candidates),
            profile=profile,
        )
