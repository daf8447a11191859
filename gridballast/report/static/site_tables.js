"use strict";

// The tables of a site's page. The service sends times by the site's clocks, so they are cut from
// its text and never pass through this device's time zone.

const timeOfDay = (time) => time.slice(11, 16);
const dateInWords = (time, parts = { weekday: "long", day: "numeric", month: "long" }) =>
  new Date(time.slice(0, 10)).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });

// When the clocks go back an hour comes twice, and its offset tells the two apart.
function slotTime(day, { start }) {
  const isRepeated =
    day.slots.filter((one) => timeOfDay(one.start) === timeOfDay(start)).length > 1;
  return timeOfDay(start) + (isRepeated ? ` UTC${start.slice(19).replace("Z", "")}` : "");
}

// A cell is a text, or an element of its own.
function showTable(holder, heads, rows) {
  const cell = (tag, content) => (content instanceof Element ? content : element(tag, content));
  const head = element(
    "tr",
    heads.map((text) => element("th", text)),
  );
  const body = rows.map((row) =>
    element(
      "tr",
      row.map((one, n) => cell(n ? "td" : "th", one)),
    ),
  );
  replace(holder, [element("table", [element("thead", [head]), element("tbody", body)])]);
  holder.hidden = !rows.length;
}

function showFigures(holder, day) {
  const fields = powersIn(day);
  const heads = fields.flatMap((field) =>
    ["plan", "actual"].map((kind) => `${POWERS[field]} ${kind}, MW`),
  );
  const cells = (slot) => fields.flatMap((field) => [slot.planned[field], slot.actual[field]]);
  const rows = day.slots.map((slot) => [slotTime(day, slot), ...cells(slot).map(figure)]);
  showTable(holder, ["From", ...heads], rows);
}

// The present slot, and those after it.
function slotsToCome({ days }, now) {
  const weekday = (day) => dateInWords(day.date, { weekday: "short" });
  return days.flatMap((day) =>
    day.slots
      .filter((slot) => Date.parse(slot.start) + 60000 * day.step_minutes > now)
      .map((slot) => ({ ...slot, label: `${weekday(day)} ${slotTime(day, slot)}` })),
  );
}

function showSwitches(slots, now) {
  const rows = slots.flatMap(({ start, label, switches }) =>
    switches.map(({ generator, change, units_on, fast_start }) => [
      Date.parse(start) > now ? label : "This slot",
      generator,
      `${change > 0 ? "Start" : "Stop"} ${Math.abs(change)}${fast_start && change > 0 ? " if needed" : ""}`,
      `${fast_start && units_on ? "up to " : ""}${units_on}`,
    ]),
  );
  showTable(byId("switches"), ["At", "Generator", "Units", "Running"], rows);
  const isPlanned = slots.some((slot) => slot.schedule_id);
  const none = isPlanned ? "No unit starts or stops in what is planned." : "Nothing is planned.";
  say("no-switches", rows.length ? "" : none);
}

// Rounded down, since a limit that is rounded up is no longer secure.
function limitFigure(mw) {
  const scale = 10 ** Math.max(0, 2 - Math.floor(Math.log10(Math.max(mw, 1e-3))));
  return figure(Math.floor(mw * scale + 1e-4) / scale);
}

// `limits` has, by schedule, its limits or the `error` that came in their place.
function showLimits(toCome, limits) {
  const slots = toCome.slice(0, toCome.findLastIndex((slot) => slot.schedule_id) + 1);
  const own = slots.map((slot) => limits.get(slot.schedule_id)?.slots?.[slot.schedule_slot]);
  const stations = [...new Set(own.flatMap((one) => Object.keys(one?.station_kw ?? {})))];
  const columns = [
    ["Import limit, MW", (one) => limitFigure(one.max_import_mw)],
    own.some((one) => one?.max_export_mw) && [
      "Export limit, MW",
      (one) => limitFigure(one.max_export_mw),
    ],
    ["At net load, MW", (one) => figure(one.net_load_mw)],
    ...stations.map((id) => [
      `${id}, kW`,
      (one) => figure(Object.hasOwn(one.station_kw, id) ? one.station_kw[id] : null),
    ]),
  ].filter(Boolean);
  const rows = slots.map((slot, n) => [
    slot.label,
    ...columns.map(([, cell]) => (own[n] ? cell(own[n]) : slot.schedule_id ? "…" : "No plan")),
  ]);
  showTable(byId("limits"), ["From", ...columns.map(([head]) => head)], rows);
  const error = slots.map((slot) => limits.get(slot.schedule_id)?.error).find(Boolean);
  const terms = "They hold only at the planned net load, with units and charging as planned.";
  say(
    "limits-note",
    error ? `The limits cannot be read. ${error}` : rows.length ? terms : "Nothing is planned.",
  );
}

function showForecasts({ days, next_run_at, next_date }, now) {
  const parts = new Set(days.flatMap((day) => [...Object.keys(day.received), ...day.missing]));
  const cell = (day, part) => {
    if (day.missing.includes(part)) return element("td", "Missing", "late");
    if (!Object.hasOwn(day.received, part)) return "–";
    const age = since(day.received[part], now);
    return day.changed_since_plan.includes(part)
      ? element("td", `${age}, newer than the plan`, "late")
      : age;
  };
  const rows = [...parts].sort().map((part) => [part, ...days.map((day) => cell(day, part))]);
  showTable(byId("parts"), ["Part", "Today", "Tomorrow"], rows);
  if (!next_run_at) return say("next-run", "The nightly run is paused.");
  const at = `${dateInWords(next_run_at, { weekday: "short" })} ${timeOfDay(next_run_at)}`;
  say(
    "next-run",
    `Next run: ${at}, ${until(next_run_at, now)}. It plans ${dateInWords(next_date)}.`,
  );
}
