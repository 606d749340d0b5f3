"""Sequential bifurcation: split the groups that show an effect, and replicate the doubtful ones."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from metadoe.factors import Array
from metadoe.influence._effects import Effects, OutOfBudgetError, Verdict

GROWTH = 1.3  # replications grow by this factor; more suits workers, and overshoots further
NEGLIGIBLE = 1e-9  # an effect this small beside the response is rounding
HOPELESS = 4  # a group none of whose first so many replications succeed cannot be measured


@dataclass(eq=False)
class Group:
    """Factors that move together, after those of `before` have moved."""

    members: list[int]
    before: list[int] = field(default_factory=list)
    alone: bool = False  # whether it is kept from being merged
    first: int = 0  # the replications that it gets to show an effect
    rivals: int = 0  # how many factors other runs picked with this one, if they did
    tried: int = 0
    data: Array = field(default_factory=lambda: np.empty((0, 1)))
    scatter: tuple[float, int] = (0.0, 0)
    verdict: Verdict = field(default_factory=Verdict)

    @property
    def single(self) -> bool:
        return len(self.members) == 1

    @property
    def unmeasurable(self) -> bool:
        return self.tried >= HOPELESS and not len(self.data)


class Bifurcation:
    """Groups that hold each factor once, refined for as long as the budget allows."""

    def __init__(self, effects: Effects, groups: list[Group], threshold: Callable[[], float]):
        self.effects, self.groups, self.threshold = effects, groups, threshold
        self.limits: dict[int, float] = {}  # of factors whose groups have since been merged
        self._merged_at = -1  # merging pays once for each round of finds

    def shows(self, group: Group) -> bool:
        """Whether the group seems to have an effect that matters."""
        return group.verdict.seen and group.verdict.size >= self.threshold()

    def proven(self) -> list[Group]:
        """The single factors that are known to have an effect, of whatever size."""
        least = self.effects.to_prove
        return [g for g in self.groups if g.single and g.verdict.proven and len(g.data) >= least]

    def run(self, hard: int, soft: float = math.inf, most_replications: float = math.inf) -> None:
        """Work until `hard` runs are made. Past `soft` runs, only follow up effects that show."""
        runs = self.effects.runs
        runs.limit = hard
        with suppress(OutOfBudgetError):
            for group in self.groups:
                if not group.tried:
                    self.measure(group, self._first)
            while self._follow_up() or (runs.used < soft and self._narrow(most_replications)):
                pass
        for group in self.groups:
            self._judge(group)

    def measure(self, group: Group, n: int) -> None:
        data = self.effects.measure(group.before, group.members, n)
        group.tried, group.data = n, data[np.isfinite(data).all(axis=1)]
        group.scatter = self.effects.scatter(group.data) if len(group.data) else (0.0, 0)
        self._judge(group)

    @property
    def _first(self) -> int:
        return min(2, self.effects.to_prove)

    def _judge(self, group: Group) -> None:
        if len(group.data) >= self._first:
            scatters = [group.scatter, *(g.scatter for g in self.groups if g is not group)]
            squares, df = map(sum, zip(*scatters, strict=True))
            pooled, rivals = squares / max(df, 1), group.rivals or len(self.effects.inputs)
            group.verdict = self.effects.judge(group.data, pooled, group.single, rivals)

    def _follow_up(self) -> bool:
        """Split or replicate the group with the largest effect that shows, if there is one."""
        threshold, proven = self.threshold(), set(self.proven())
        showing = [
            group
            for group in self.groups
            if group not in proven
            and (
                (group.verdict.seen and group.verdict.size >= threshold)
                or (group.tried < group.first and group.verdict.most >= threshold)
                or (group.unmeasurable and not group.single)
            )
        ]
        if not showing:
            return False
        # Candidates come first, the strongest of them before one that may be false and take long.
        group = min(
            showing, key=lambda g: (g.first if g.tried < g.first else math.inf, -g.verdict.size)
        )
        if group.single:
            self._replicate(group)
            return True
        middle = len(group.members) // 2
        left, right = group.members[:middle], group.members[middle:]
        halves, n = [Group(left, group.before), Group(right, group.before + left)], self._first
        while True:  # The effect must be in one of the halves, so replicate until it shows.
            for half in halves:
                self.measure(half, n)
            if n >= group.tried or any(half.verdict.seen for half in halves):
                break
            n = min(2 * n, group.tried)
        self.groups.remove(group)
        self.groups += halves
        return True

    def _narrow(self, most_replications: float) -> bool:
        """Replicate where an effect above the threshold is least ruled out."""
        threshold, proven, needs = self.threshold(), set(self.proven()), {}
        for group in self.groups:
            verdict, enough = group.verdict, len(group.data) >= self.effects.to_dismiss
            if group.unmeasurable or group.tried >= most_replications:
                continue
            if group in proven and verdict.size >= threshold:
                if verdict.least < threshold or not enough:
                    needs[group] = threshold * (1 + (verdict.least < threshold))
            elif not enough or verdict.most > max(threshold, NEGLIGIBLE):
                needs[group] = verdict.most if enough else max(verdict.most, 3 * threshold)
        quiet = [g for g in needs if len(g.data) and not (g.verdict.seen or g.alone)]
        if len(quiet) > 1 and len(proven) > self._merged_at:
            # One group bounds all their effects at once, for the runs of one.
            merged = Group(sorted(i for group in quiet for i in group.members))
            self.measure(merged, self._first)
            self.limits |= {i: self.limit(group, i) for group in quiet for i in group.members}
            self.groups[:] = [*(group for group in self.groups if group not in quiet), merged]
            self._merged_at = len(proven)
        elif needs:
            self._replicate(max(needs, key=lambda group: needs[group]))
        return bool(needs)

    def limit(self, group: Group, factor: int) -> float:
        """The largest effect that the runs allow a member of the group."""
        if self.shows(group):
            return group.verdict.most
        return min(group.verdict.most, self.limits.get(factor, math.inf))

    def _replicate(self, group: Group) -> None:
        try:
            self.measure(group, max(group.tried + 1, int(group.tried * GROWTH)))
        except OutOfBudgetError:
            self.measure(group, group.tried + 1)
