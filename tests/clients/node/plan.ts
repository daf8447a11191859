// Type-checked by .ci/contract against types generated from openapi/openapi.json.
import createClient from "openapi-fetch";
import type { components, paths } from "./gridballast.js";

type Schemas = components["schemas"];

const request: Schemas["ScheduleRequest"] = {
  horizon: { start: "2026-02-12T00:00:00Z", step_minutes: 60, steps: 2 },
  microgrid: {
    frequency: {
      max_rocof_hz_per_s: 0.5,
      max_nadir_deviation_hz: 0.8,
      max_steady_deviation_hz: 0.5,
      response_time_s: 10,
    },
    grid: { max_import_mw: 0 },
  },
  charging: { stations: [{ id: "quay", chargers: 10, max_charge_kw: 50 }] },
  forecast: { price_per_mwh: [40, 60], scenarios: [{ id: "only", probability: 1 }] },
};

export async function reroutedVehicles(baseUrl: string): Promise<number> {
  const client = createClient<paths>({ baseUrl });
  const submitted = await client.POST("/v1/schedules", {
    body: request,
    params: { header: { "Idempotency-Key": "2026-02-12" } },
  });
  if (submitted.error) {
    throw new Error(submitted.error.errors.map((e) => `${e.field}: ${e.cause}`).join("\n"));
  }
  const params = { path: { schedule_id: submitted.data.id } };
  let schedule = submitted.data;
  while (schedule.status === "queued" || schedule.status === "running") {
    await new Promise((resolve) => setTimeout(resolve, 1000));
    schedule = (await client.GET("/v1/schedules/{schedule_id}", { params })).data ?? schedule;
  }
  if (schedule.status !== "succeeded") {
    throw new Error(schedule.diagnosis?.summary ?? schedule.error ?? schedule.status);
  }
  const { data: routing, error } = await client.GET("/v1/schedules/{schedule_id}/routing", { params });
  if (error) {
    throw new Error(error.detail);
  }
  if (typeof routing === "string") {
    throw new Error("The service sent CSV, which was not asked for.");
  }
  return routing.moves.reduce((sum, move) => sum + move.vehicles, 0);
}

// Each of these would pass if the types had decayed to `any`, and the check would then fail.
// @ts-expect-error: no such status
export const status: Schemas["Schedule"]["status"] = "done";
// @ts-expect-error: no such slot length
export const horizon: Schemas["Horizon"] = { ...request.horizon, step_minutes: 20 };
// @ts-expect-error: no such route
export const route: keyof paths = "/v1/plans";
