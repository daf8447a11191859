"use strict";

// Whether a site is secure now. A verdict ages here, so that it lapses if nothing more is heard.

const SILENCE_MS = 20000;
const VERDICTS = { secure: "Secure now", not_secure: "Not secure", unknown: "Security unknown" };
const MARGINS = { rocof: "RoCoF", nadir: "Nadir", steady_state: "Steady state" };
// By the field of a measurement, without its asset's id.
const UNMEASURED = {
  import_mw: "the import",
  load_mw: "load",
  renewable_mw: "renewable power",
  battery_mw: "batteries' power",
  battery_settings: "batteries' settings",
  station_mw: "stations' power",
  station_settings: "stations' settings",
  "state.generators.units_on": "the units that run",
  "state.generators.output_mw": "generators' output",
  "state.batteries.soc": "batteries' charge",
  "state.stations.plugged": "the vehicles that are plugged in",
  "state.visits": "visits",
};
const UNBOUNDED = 1e29;

// This device's clock may be wrong, so only the time that passes on it is used. One of these two
// stops while the device sleeps, and the other can be set back.
function stopwatch() {
  const [wall, steady] = [Date.now(), performance.now()];
  return () => Math.max(Date.now() - wall, performance.now() - steady);
}

async function readSecurity(site) {
  const elapsed = stopwatch();
  const security = await read(`sites/${site}/security`);
  return { ...security, elapsed, now: () => Date.parse(security.at) + elapsed() };
}

function verdictOf(security) {
  if (!security || security.isLost || security.elapsed() > SILENCE_MS) {
    return { status: "unknown", causes: ["This page has lost touch with the service."] };
  }
  if (security.valid_until && security.now() >= Date.parse(security.valid_until)) {
    return { status: "unknown", causes: ["The last measurement is too old to go by."] };
  }
  return security;
}

const trade = (mw) => `${mw < 0 ? "export" : "import"} ${limitFigure(Math.abs(mw))} MW`;

function marginEntry([name, { kept, margin, unit, limit, value, asset }]) {
  const amount = (size) => (Math.abs(size) > UNBOUNDED ? "unbounded" : figure(size));
  const text =
    limit == null
      ? `${amount(Math.abs(margin))} ${unit} ${kept ? "to spare" : "beyond"}`
      : `${amount(value)} of ${figure(limit)} ${unit}`;
  const title = joined(MARGINS[name] ?? capital(name.replaceAll("_", " ")), asset);
  return element("div", [element("dt", title), element("dd", text)], kept ? "" : "broken");
}

function fieldInWords(field) {
  const path = field.split(".");
  const name =
    path[0] === "state" ? [...path.slice(0, 2), ...path.slice(2).slice(-1)].join(".") : path[0];
  return UNMEASURED[name] ?? name;
}

function actionInWords({ kind, asset, units, mw }) {
  if (units != null) return `${kind} ${units} unit${units > 1 ? "s" : ""} of ${asset}`;
  return `${kind} ${figure(mw)} MW of ${asset}`;
}

function dispatchInWords({ secure, actions, import_mw }) {
  const steps = [...actions.map(actionInWords), `${trade(import_mw)} with the setpoints below`];
  return `${steps.join(", then ")}.${secure ? "" : " This is not secure, but it is the nearest that was found."}`;
}

function showSetpoints({ measured, advice }) {
  const columns = Object.entries({
    Now: measured,
    Meanwhile: advice.meanwhile,
    Advice: advice,
  }).filter(([, one]) => one);
  const converter = (one, { import_mw }) => {
    const side = import_mw < 0 ? "over_frequency" : "under_frequency";
    const { inertia_mws_per_hz: inertia, fast_response_mw: response } = one[side];
    return joined(
      `draws ${figure(one.power_mw)} MW`,
      inertia && `inertia ${figure(inertia)} MW·s/Hz`,
      response && `fast response ${figure(response)} MW`,
    );
  };
  const kinds = {
    generators: (one) => `${one.units_on} on · ${figure(one.output_mw)} MW`,
    renewables: (one) => `${figure(one.output_mw)} MW`,
    batteries: converter,
    stations: converter,
    loads: (one) =>
      joined(
        `draws ${figure(one.served_mw)} MW`,
        one.armed_mw && `${figure(one.armed_mw)} MW armed`,
      ),
  };
  const rows = Object.entries(kinds).flatMap(([kind, inWords]) =>
    Object.keys(measured[kind]).map((id) => [
      id,
      ...columns.map(([, one]) => inWords(one[kind][id], one)),
    ]),
  );
  showTable(byId("setpoints"), ["Asset", ...columns.map(([head]) => head)], rows);
}

function showSecurity(security) {
  const { status, causes, answer } = verdictOf(security);
  const measuredAt = security?.measured_at;
  byId("security").dataset.status = status;
  write(byId("verdict"), VERDICTS[status]);
  say("measured", measuredAt ? `Measured ${since(measuredAt, security.now())}` : "");
  replace(
    byId("causes"),
    causes.map((text) => element("li", text)),
  );
  byId("answer").hidden = !answer;
  if (!answer) return;
  const shown = Object.entries(answer.margins).filter(
    ([name, one]) => name in MARGINS || !one.kept,
  );
  replace(byId("margins"), shown.map(marginEntry));
  const {
    measured: { import_mw },
    advice,
  } = answer;
  const state = `The site ${import_mw < 0 ? "exports" : "imports"} ${figure(Math.abs(import_mw))} MW.`;
  write(byId("advice"), `${state} Advice: ${dispatchInWords(advice)}`);
  say(
    "meanwhile",
    advice.meanwhile ? `Until the units run: ${dispatchInWords(advice.meanwhile)}` : "",
  );
  showSetpoints(answer);
  const assumed = [...new Set(answer.from_plan.map(fieldInWords))].join(", ");
  say("assumed", assumed && `Taken from the plan where not measured: ${assumed}.`);
}
