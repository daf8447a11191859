"""A site's past days, run in several ways side by side."""

from collections.abc import Iterator, Sequence

from gridballast.operation.replanning import AutoReplan
from gridballast.replay.accounts import Prices, saving
from gridballast.replay.history import History
from gridballast.replay.planning import Solve
from gridballast.replay.records import DayFigures, Policy, Replay
from gridballast.replay.running import Runner
from gridballast.site_files.site import SiteFile
from gridballast_model.request import ScheduleRequest
from gridballast_model.result import ScheduleResult


class Replayer:
    """`days` does the work, and `outcome` reports the days that every run has finished."""

    def __init__(
        self,
        site: SiteFile,
        history: History,
        against: Sequence[Policy],
        solve: Solve,
        *,
        replan: bool = True,
    ) -> None:
        self._site, self._history, self._solve = site, history, solve
        self._prices, first = Prices.of(history.days), history.days[0]
        self._solved: list[tuple[ScheduleRequest, ScheduleResult]] = []
        auto_replan = (site.auto_replan or AutoReplan()) if replan else None
        self._runners = [
            Runner(policy, site, first, self._prices, self._solve_once, auto_replan)
            for policy in dict.fromkeys(("advised", *against))
        ]
        self.outcome: Replay | None = None

    def days(self) -> Iterator[tuple[Policy, DayFigures]]:
        """Each day of each run, as it is finished."""
        days = self._history.days
        for real, tomorrow in zip(days, [*days[1:], None], strict=True):
            self._solved.clear()
            for runner in self._runners:
                yield runner.policy, runner.run_day(real, tomorrow)
            self.outcome = self._so_far()

    def _solve_once(self, request: ScheduleRequest) -> ScheduleResult:
        """Runs that begin a day in the same state share its plan."""
        for known, result in self._solved:
            if known == request:
                return result
        self._solved.append((request, self._solve(request)))
        return self._solved[-1][1]

    def _so_far(self) -> Replay:
        runs = {runner.policy: runner.outcome() for runner in self._runners}
        ours = runs["advised"]
        return Replay(
            name=self._site.name,
            first_day=ours.days[0].date,
            last_day=ours.days[-1].date,
            seed=self._history.seed,
            currency=self._site.microgrid.currency,
            missed_price_per_mwh=self._prices.missed,
            origins=self._history.origins,
            runs=runs,
            savings={name: saving(ours, run) for name, run in runs.items() if name != "advised"},
        )
