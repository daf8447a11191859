"""The pooled chance constraint on what vehicles offer in all."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array, vstack

from gridballast_model.arrays.case import Case
from gridballast_model.formulation.algebra import along
from gridballast_model.formulation.cohorts import Cohorts
from gridballast_model.formulation.model import Constraint, Model
from gridballast_model.formulation.norms import bound_norms
from gridballast_model.formulation.offers import Offer
from gridballast_model.formulation.sparse import Floats, Indices, matrix, picking, summing
from gridballast_model.rules.cantelli import cantelli_factor

_CORNERS = np.array([0, 0.07, 0.16, 0.3, 0.55, 1.2])  # of a term, as shares of the margin
_PIECES = len(_CORNERS) - 1


@dataclass(frozen=True)
class Exposure:
    """How arrival errors reach each slot's inertia, as linear maps of the fleets' offers."""

    name: str
    mean: csr_array
    """One row a slot: the inertia expected."""
    terms: csr_array
    """The margin that a slot needs is the norm of its rows."""
    slot: Indices

    def credit(self, offered: Floats) -> Floats:
        """The inertia that may be counted on in each slot, by the true norm."""
        squares = np.bincount(self.slot, (self.terms @ offered) ** 2, self.mean.shape[0])
        credit: Floats = self.mean @ offered - np.sqrt(squares)
        return credit


def expose(
    case: Case, cohorts: Cohorts, origins: csr_array | None = None, present: ArrayLike = 1
) -> Exposure:
    """The exposure by fleet, or by origin given each fleet's shares of each fleet's arrivals.

    Fleet slots that are known not to be `present` are left out, which keeps the norms short.
    """
    risk, fleets = case.request.options.risk, case.fleets
    fleet, time = cohorts.fleet_slots
    count = fleets.sizes["fleet"]
    own_fleet = picking(fleet, count, present)
    shares = (own_fleet if origins is None else own_fleet @ origins).tocoo()
    offer, origin = shares.coords
    spread = (
        cantelli_factor(case.service_risk) * fleets["relative_std"].values[origin] * shares.data
    )
    keys, row = np.unique(time[offer] * count + origin, return_inverse=True)
    own = matrix(row, offer, (len(keys), len(fleet)), spread * math.sqrt(1 - risk.correlation))
    by_slot = (case.steps, len(fleet))
    common = matrix(time[offer], offer, by_slot, spread * math.sqrt(risk.correlation))
    bias = shares @ fleets["relative_mean"].values
    return Exposure(
        name="by-fleet" if origins is None else "by-origin",
        mean=summing(time, case.steps, (1 + bias) * np.asarray(present)),
        terms=vstack([own, common], format="csr"),
        slot=np.concatenate([keys // count, np.arange(case.steps)]),
    )


def limit_pooled_risk(model: Model, case: Case, offer: Offer, exposure: Exposure) -> None:
    """Credit the expected inertia less Cantelli's margin."""
    tag, offered = f"{exposure.name}-{offer.name}", offer.offered
    terms = offered.mapped(exposure.terms, "fleet_slot", {"term": len(exposure.slot)})
    slot = np.where(np.diff(exposure.terms.indptr) > 0, exposure.slot, -1)
    margin = bound_norms(model, f"pooled-norm:{tag}", terms, slot, case.steps)
    expected = offered.mapped(exposure.mean, "fleet_slot", case.sizes("time"))
    model.add_constraints(offer.credited <= expected - margin, f"pooled-credit:{tag}")


def estimate_pooled_risk(
    model: Model, case: Case, offer: Offer, exposure: Exposure, expected_margin: xr.DataArray
) -> list[Constraint]:
    """In place of the norm, a sum of squares that touches it where the margin is as expected.

    This takes one row for each term, and loses little while the margin is near. It guides the
    choice of vehicle counts, after which `limit_pooled_risk` is added for the fleets that are left.
    """
    tag, offered = f"{exposure.name}-{offer.name}", offer.offered
    used = np.flatnonzero(np.diff(exposure.terms.indptr))
    terms = offered.mapped(exposure.terms[used], "fleet_slot", {"term": len(used)})
    scale = expected_margin.isel(time=along("term", exposure.slot[used]))
    widths = along("piece", np.diff(_CORNERS)) * scale
    pieces = model.add_variables(f"pieces:{tag}", {**terms.sizes, "piece": _PIECES}, upper=widths)
    slopes = along("piece", (_CORNERS[:-1] + _CORNERS[1:]) / 2)
    squares = (slopes * pieces).sum("piece").sum_by("term", exposure.slot[used], case.sizes("time"))
    expected = offered.mapped(exposure.mean, "fleet_slot", case.sizes("time"))
    credit = expected - squares - expected_margin / 2
    return [
        model.add_constraints(terms == pieces.sum("piece"), f"pooled-pieces:{tag}"),
        model.add_constraints(offer.credited <= credit, f"pooled-estimate:{tag}"),
    ]


def risk_understating_moves(case: Case) -> NDArray[np.bool_]:
    """By road and slot: where the error by fleet is less than the one that vehicles bring along."""
    std, roads = case.streams["relative_std"].values, case.roads
    lower: NDArray[np.bool_] = std[roads["destination"].values] < std[roads["origin"].values]
    return lower & (case.request.options.risk.method == "pooled")


def trace_origins(case: Case, moves: Floats, turned_away: Floats, queue: Floats) -> csr_array:
    """Each fleet's shares of the arrivals of each stream and slot, which fleets also index.

    The queue is first in, first out. Vehicles present at the start have no origin, and a visit is
    its own.
    """
    streams, steps, count = case.streams, case.steps, case.fleets.sizes["fleet"]
    origin, destination = case.roads["origin"].values, case.roads["destination"].values
    places = np.arange(queue.size).reshape(queue.shape)
    staying = streams["arrivals"].values - turned_away
    np.subtract.at(staying, origin, moves)
    joining = matrix(places, places, (count, count), staying)
    joining += matrix(places[destination], places[origin], (count, count), moves)
    joined = joining.sum(axis=1)[: queue.size].reshape(queue.shape)

    # Number the vehicles in their order of joining, and overlap the batches with the fleets.
    last_joined = streams["queue_at_start"].values[:, None] + joined.cumsum(axis=1)
    last_plugged = last_joined - queue
    plugged = np.diff(last_plugged, axis=1, prepend=0)
    overlap = np.minimum(last_plugged[:, :, None], last_joined[:, None, :]) - np.maximum(
        (last_plugged - plugged)[:, :, None], (last_joined - joined)[:, None, :]
    )
    pairs = np.maximum(plugged, 1)[:, :, None] * np.maximum(joined, 1)[:, None, :]
    rows = places.reshape(-1, steps, 1)
    batches = matrix(rows, rows.transpose(0, 2, 1), (count, count), overlap.clip(min=0) / pairs)
    visits = np.flatnonzero(case.fleets["visit"].values >= 0)
    return batches @ joining + matrix(visits, visits, (count, count))
