"""The requests that a study solves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from gridballast.studies.designs import Design
from gridballast.studies.measures import measure
from gridballast.studies.records import Place, Run, label, title
from gridballast.studies.variations import Variation
from gridballast_model.request import InputFault, InvalidInput, ScheduleRequest, parse_request
from gridballast_model.request.joining import joined
from gridballast_model.solving import solve_request


@dataclass(frozen=True)
class Trial:
    """A run that is yet to be solved."""

    place: Place
    request: ScheduleRequest

    def run(self) -> Run:
        """Solve it. No plan is an outcome like any other."""
        # A run could put costs off into its look-ahead, and the bound is of the whole.
        extended = joined(self.request)
        outcome = measure(extended, solve_request(extended))
        outcome.look_ahead_h = (
            extended.horizon.steps - self.request.horizon.steps
        ) * extended.horizon.step_h
        return Run(**self.place.model_dump(), **outcome.model_dump())


def prepare(
    design: Design,
    sources: Mapping[str, ScheduleRequest],
    variations: Sequence[Variation],
    solver: Mapping[str, Any],
) -> list[Trial]:
    """Every run of a study, so that a bad one is refused before any time is spent on solving."""
    trials = []
    versions: Sequence[Variation | None] = list(dict.fromkeys(variations)) or [None]
    for source, variation, (case, setting) in product(sources, versions, design.runs):
        # A start suits the request as it was written, and would favour that run over the others.
        document = sources[source].model_dump(exclude={"options": {"solver": {"start_units_on"}}})
        if variation:
            variation.apply(document)
        document["options"]["solver"] |= solver
        varied = str(variation) if variation else None
        try:
            design.assumptions.apply(document)
            design.runs[case, setting].apply(document)
            request = parse_request(document)
        except InvalidInput as error:
            where = f"{title(source, varied)}, {label(case, setting)}"
            raise InvalidInput(*(InputFault(where, str(f)) for f in error.faults)) from None
        place = Place(source=source, variation=varied, case=case, setting=setting)
        trials.append(Trial(place, request))
    return trials
