"""A request in, a result out."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

from threadpoolctl import threadpool_limits

from gridballast_model.arrays.case import Case, to_case
from gridballast_model.request.schedule import ScheduleRequest
from gridballast_model.result.schedule import Diagnosis, Progress, ScheduleResult
from gridballast_model.result.warnings import with_warnings
from gridballast_model.solving.attempts import stand_in_warning
from gridballast_model.solving.bounding import Infeasible
from gridballast_model.solving.diagnosis import diagnose
from gridballast_model.solving.problem import SolverError
from gridballast_model.solving.search import search
from gridballast_model.solving.state import Ended, OutOfTime, SearchState


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `result` has the best verified plan so far, if there is one."""

    def __init__(self, result: ScheduleResult) -> None:
        super().__init__()
        self.result = result


def solve_request(
    request: ScheduleRequest,
    *,
    on_progress: Callable[[Progress], None] | None = None,
    on_plan: Callable[[ScheduleResult], None] | None = None,
    concurrency: int = 1,
) -> ScheduleResult:
    """Plan a valid request. `on_plan` gets each better verified plan as it is found.

    `concurrency` is the number of solves that share this machine's cores.
    """
    publish = (lambda plan: on_plan(_published(state, plan))) if on_plan else None
    try:
        state: SearchState = SearchState(request, on_progress, publish, concurrency)
    except SolverError as error:
        return _unplanned(request, status="failed", error=str(error))
    # The matrices are small, and BLAS's threads would wait on cores that the solver is using.
    with closing(state.solver), threadpool_limits(1, "blas"):
        try:
            return _solve(state)
        except KeyboardInterrupt:
            state.interruption = "Ctrl-C stopped the solve before its end."
            raise Interrupted(_best_so_far(state)) from None


def _solve(state: SearchState, *, charge_in_cut_slots: bool = True) -> ScheduleResult:
    case = to_case(state.request, charge_in_cut_slots=charge_in_cut_slots)
    try:
        search(state, case)
    except Infeasible as proof:
        cutting = (case.fleets["last_slot_share"] < 1) & (case.fleets["visit"] < 0)
        if charge_in_cut_slots and cutting.any():
            # The step in power as they leave may be too much. They can leave shorter instead.
            state.forget_bound()
            return _solve(state, charge_in_cut_slots=False)
        if state.looks_ahead:
            state.look_less_far()
            return _solve(state)
        diagnosis = _explain(state, case, proof)
        if state.warning:
            alone = (
                f"{diagnosis.summary} That is without the look-ahead, which gave no plan either."
            )
            diagnosis = diagnosis.model_copy(update={"summary": alone})
        report = state.report().model_copy(update={"bound": None})
        return _unplanned(state.asked, status="infeasible", diagnosis=diagnosis, solver=report)
    except OutOfTime:
        state.time_limit_reached = True
    except Ended:
        pass
    except SolverError as error:
        state.interruption = str(error)
    if state.looks_ahead and state.best is None:
        state.look_less_far(state.interruption or "No plan was found with the look-ahead.")
        return _solve(state)
    return _best_so_far(state)


def _best_so_far(state: SearchState) -> ScheduleResult:
    if state.best:
        return _published(state, state.best).model_copy(update={"solver": state.report()})
    return _unplanned(
        state.asked,
        status="failed",
        error=state.interruption or _why_no_plan(state),
        solver=state.report(),
        verification=state.rejected,
    )


def _published(state: SearchState, plan: ScheduleResult) -> ScheduleResult:
    plan = with_warnings(state.asked, plan)
    stand_in = stand_in_warning(state.asked) if state.looks_ahead else None
    warnings = [*plan.warnings, *filter(None, (stand_in, state.warning))]
    return plan.model_copy(update={"warnings": warnings})


def _unplanned(request: ScheduleRequest, **fields: Any) -> ScheduleResult:
    return with_warnings(
        request, ScheduleResult(name=request.name, horizon=request.horizon, **fields)
    )


def _explain(state: SearchState, case: Case, proof: Infeasible) -> Diagnosis:
    state.enter("diagnosing")
    try:
        return diagnose(proof.linearised, case)
    except OutOfTime:
        cause = "The time limit was reached before the cause was found."
    except SolverError as error:
        cause = str(error)
    return Diagnosis(summary=f"No plan keeps every limit. {cause}", violations=[])


def _why_no_plan(state: SearchState) -> str:
    if state.rejected:
        failed = ", ".join(
            name for name, check in state.rejected.checks.items() if not check.passed
        )
        return f"The solver's plan did not pass verification ({failed}), so it is not published."
    if state.time_limit_reached:
        limit = state.request.options.solver.time_limit_s
        cause = f"No secure plan was found within the time limit of {limit:g} s."
        if (waited := state.solver.licence_wait_s) >= 1:
            cause += f" Waiting for Gurobi took {waited:.0f} s. {state.solver.fallback_reason}"
        return cause
    return (
        "No secure plan was found, though none was ruled out: no solution of the model could be "
        "given whole vehicles, traced arrival errors and, on a network, an AC power flow in limits."
    )
