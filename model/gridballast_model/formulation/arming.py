"""Load that is armed to be dropped when the main grid is lost."""

from dataclasses import dataclass

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import Expression, Variable
from gridballast_model.formulation.balance import Supply
from gridballast_model.formulation.model import Model


@dataclass(frozen=True)
class Arming:
    """By scenario and slot."""

    mw: Variable
    """By load."""
    any: Variable | None
    """Whether any is armed, where the vehicles make that a choice."""


def arm_shedding(
    model: Model, case: Case, supply: Supply, import_drop: Expression | None
) -> Arming:
    """Dropping more than was imported would only send frequency the other way.

    `import_drop` is how far missing or departed vehicles may leave the import under the plan's.
    """
    share, points = case.loads["armable_share"], case.point_sizes
    # A load that may be feeding in has nothing to drop.
    lowest = case.loads["demand_mw"] + case.load_shares * case.least_added_load
    able = (share > 0) & (lowest > -1e-9)
    armed = model.add_variables("armed", case.sizes("load") | points, where=able)
    model.add_constraints(armed <= share * supply.sure_load, "armed-load", where=able)
    in_all = armed.sum("load")
    model.add_constraints(in_all <= supply.imported, "armed-import")
    if import_drop is None:
        return Arming(armed, None)
    # Where the import could drop to nothing, nothing is armed.
    arming = model.add_variables("arming", points, upper=1, integer=True)
    most = (share * case.loads["demand_mw"].clip(min=0)).sum("load")
    all_charging = float((case.stations["chargers"] * case.stations["max_charge_kw"]).sum()) / 1000
    sure_import = supply.imported - import_drop + all_charging * (1 - arming)
    model.add_constraints(in_all <= most * arming, "armed-sure-import:any")
    model.add_constraints(in_all <= sure_import, "armed-sure-import:most")
    return Arming(armed, arming)
