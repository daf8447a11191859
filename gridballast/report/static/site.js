"use strict";

// The page of one site. Its security is asked for often, its days less so, and a plan's limits once.

const OVERVIEW_MS = 30000;
const DAY_NAMES = ["Today", "Tomorrow"];
const INPUTS = {
  site: "the site",
  previous_day: "the day before",
  next_day: "the next day's forecast",
};

// What is known of the site that is shown.
let shown = null;

function leaveSite() {
  shown = null;
  say("site-notice", "");
  showSecurity(null);
  for (const id of ["runs", "days", "switches", "limits", "parts", "setpoints"])
    byId(id).replaceChildren();
}

async function overviewOf(site, security) {
  const held = site.overview;
  if (
    held &&
    held.elapsed() < OVERVIEW_MS &&
    held.inForce === security.schedule_id &&
    held.turn === site.turn
  ) {
    const running = held.days.filter((day) => day.latest && isActive(day.latest));
    for (const day of running) day.latest = await read(`schedules/${day.latest.id}`);
    if (running.every((day) => isActive(day.latest))) return held;
  }
  const asked = { elapsed: stopwatch(), inForce: security.schedule_id, turn: site.turn };
  return { ...(await read(`sites/${site.id}/overview`)), ...asked };
}

// They can take seconds the first time, and nothing else waits for them.
async function loadLimits(site, id) {
  const held = site.limits.get(id);
  if (held && !held.mayRetry?.()) return;
  site.limits.set(id, { error: held?.error });
  try {
    site.limits.set(id, await read(`schedules/${id}/limits`, {}));
  } catch (error) {
    const elapsed = stopwatch();
    const mayRetry = () => mayPass(error) && elapsed() > IDLE_MS;
    site.limits.set(id, { error: error.message, mayRetry });
  }
  if (site === shown) showLimits(slotsToCome(site.overview, site.security.now()), site.limits);
}

async function loadSite(id) {
  if (!/^[A-Za-z0-9][\w.-]{0,63}$/.test(id)) throw new Refused(404, "That is not a site's id.");
  if (shown?.id !== id) shown = { id, limits: new Map(), turn: 0 };
  const site = shown;
  try {
    const security = await readSecurity(id);
    // Answers can overtake each other.
    if (!(site.security?.elapsed() < security.elapsed())) site.security = security;
  } catch (error) {
    if (site.security) site.security.isLost = true;
    throw error;
  } finally {
    ageSite();
  }
  site.overview = await overviewOf(site, site.security);
  return () => {
    showSite(site);
    const isBusy = site.overview.days.some((day) => day.latest && isActive(day.latest));
    return isBusy ? BUSY_MS : IDLE_MS;
  };
}

function ageSite() {
  if (!shown?.overview) return;
  const { security, overview } = shown;
  const local = new Date(
    Date.parse(`${security.at.slice(0, 19)}Z`) + security.elapsed(),
  ).toISOString();
  const clock = `${dateInWords(local)}, ${timeOfDay(local)}`;
  say("site-clock", joined(overview.name && overview.site, clock, overview.timezone));
  showSecurity(security);
}

function showSite(site) {
  const { overview, security } = site;
  const [now, isNew] = [security.now(), byId("site").hidden];
  const toCome = slotsToCome(overview, now);
  const days = overview.days.map((day, n) => ({ ...day, id: day.date, name: DAY_NAMES[n] }));
  write(byId("site-name"), overview.name || overview.site);
  ageSite();
  showReplanButton(overview, security);
  showRuns(days, overview.may_plan, now);
  keepRows(byId("days"), days, newDay, (card, day) => fillDay(card, day, overview, now));
  showSwitches(toCome, now);
  for (const id of new Set(toCome.map((slot) => slot.schedule_id))) if (id) loadLimits(site, id);
  showLimits(toCome, site.limits);
  showForecasts(overview, now);
  show("site");
  document.title = `${overview.name || overview.site} · Gridballast`;
  if (isNew) byId("site-name").focus();
}

function showReplanButton({ may_plan, days: [today] }, { schedule_id }) {
  const isBusy = today.latest && isActive(today.latest);
  allow(byId("replan"), may_plan && schedule_id && !isBusy);
  const noPlan = schedule_id ? "" : "No plan is in force, so there is none to re-plan.";
  say("may-not", may_plan ? noPlan : "This key may not plan or re-plan.");
}

function post(button, path) {
  const site = shown;
  const send = () => call(path, { method: "POST" }).finally(() => site.turn++);
  act(button, send, "site-notice");
}

// A day's newest run, unless it has become the day's plan.
function showRuns(days, mayPlan, now) {
  const runs = days
    .filter(({ latest }) => latest && latest.status !== "succeeded")
    .map(({ latest, name, plan }) => ({ ...latest, day: name, hasPlan: Boolean(plan) }));
  const make = (id) => {
    const row = copyOf("run-row");
    row.querySelector(".cancel").onclick = ({ target }) => post(target, `schedules/${id}/cancel`);
    row.querySelector(".accept").onclick = ({ target }) => post(target, `schedules/${id}/accept`);
    return row;
  };
  keepRows(byId("runs"), runs, make, (row, run) => {
    const [phase, detail] = outcome(run);
    const ended = { failed: "failed", infeasible: "is infeasible", cancelled: "was cancelled" }[
      run.status
    ];
    const what = `${run.day}'s ${run.parent_id ? "re-plan" : "run"}`;
    const stands = run.hasPlan ? "The earlier plan stands." : "The day has no plan.";
    row.dataset.status = run.status;
    write(
      row.querySelector(".headline"),
      ended ? `${what} ${ended}` : `${what}: ${phase.toLowerCase()}`,
    );
    write(row.querySelector(".detail"), detail);
    const notes = ended ? [`It ended ${since(run.finished_at, now)}.`, stands] : [];
    write(
      row.querySelector(".notes"),
      [...notes, ...(run.status === "cancelled" ? [] : run.notes)].join(" "),
    );
    row.querySelector(".cancel").hidden = Boolean(ended) || !mayPlan;
    row.querySelector(".accept").hidden =
      Boolean(ended) || !mayPlan || run.progress?.best_cost == null;
    row.querySelector("progress").hidden = Boolean(ended);
  });
}

function newDay(date) {
  const card = copyOf("day");
  const site = shown.id;
  card.querySelector(".plan").onclick = ({ target }) =>
    post(target, `sites/${site}/schedules/${date}`);
  for (const [label, ending, fetchFile] of downloads(site, date, () => card.dataset.plan)) {
    const button = element("button", label);
    const save = async () => saveAs(`${site}-${date}-${ending}`, await fetchFile());
    button.onclick = () => act(button, save, "site-notice");
    button.dataset.ending = ending;
    card.querySelector(".downloads").append(button);
  }
  return card;
}

function downloads(site, date, plan) {
  const file = async (path) => (await call(path)).blob();
  const ocpp = (version) => [
    `OCPP ${version}`,
    `ocpp-${version}.json`,
    () => file(`schedules/${plan()}/ocpp?version=${version}`),
  ];
  return [
    ["Plan CSV", "plan.csv", () => file(`sites/${site}/plans/${date}?format=csv`)],
    ["Actuals CSV", "actuals.csv", () => file(`sites/${site}/measurements/days/${date}?format=csv`)],
    [
      "Report",
      "report.html",
      async () => new Blob([await wholeReport(plan())], { type: "text/html" }),
    ],
    ["Envelope CSV", "envelope.csv", () => file(`schedules/${plan()}/envelope?format=csv`)],
    ...["1.6", "2.0.1", "2.1"].map(ocpp),
  ];
}

function saveAs(name, blob) {
  const link = Object.assign(document.createElement("a"), {
    download: name,
    href: URL.createObjectURL(blob),
  });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), OVERVIEW_MS);
}

function dayInWords({ plan, missing }, now) {
  if (!plan)
    return `No plan yet.${missing.length ? ` The forecast lacks ${missing.join(", ")}.` : ""}`;
  const made = `${plan.parent_id ? "Re-planned" : "Planned"} ${since(plan.finished_at, now)}`;
  const warnings = plan.warnings?.length;
  const summary = joined(
    made,
    warnings && `${warnings} warning${warnings > 1 ? "s" : ""} in the report`,
  );
  return `${summary}.`;
}

function cautions(day, now) {
  const gap = day.plan && slotsToCome({ days: [day] }, now).find((slot) => !slot.schedule_id);
  const changed = day.changed_since_plan.map((name) =>
    Object.hasOwn(INPUTS, name) ? INPUTS[name] : name,
  );
  return [
    gap && `No plan covers ${slotTime(day, gap)}.`,
    changed.length && `Changed since the plan: ${changed.join(", ")}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

function fillDay(card, day, overview, now) {
  const part = (selector) => card.querySelector(selector);
  const fields = powersIn(day);
  const hasStations = day.slots.some((slot) => slot.planned.charging_mw != null);
  const isMeasured = day.slots.some((slot) => Object.values(slot.actual).some((mw) => mw != null));
  card.dataset.plan = day.plan?.id ?? "";
  write(part("h2"), `${day.name}, ${dateInWords(day.date, { day: "numeric", month: "long" })}`);
  write(part(".state"), dayInWords(day, now));
  write(part(".assumed p"), day.plan?.notes.join(" ") ?? "");
  part(".assumed").hidden = !day.plan?.notes.length;
  write(part(".caution"), cautions(day, now));
  part(".open").href = `#schedule=${day.plan?.id}`;
  part(".open").hidden = !day.plan;
  part(".downloads").hidden = !fields.length;
  // Planning today again from midnight would discard what has happened since.
  part(".plan").hidden = !overview.may_plan || (day.name === "Today" && Boolean(day.plan));
  write(part(".plan"), `Plan ${day.name.toLowerCase()}${day.plan ? " again" : ""}`);
  allow(part(".plan"), !(day.latest && isActive(day.latest)));
  for (const button of part(".downloads").querySelectorAll("button")) {
    const { ending } = button.dataset;
    const hasPlan = day.plan && (hasStations || !ending.startsWith("ocpp"));
    button.hidden = !(ending === "actuals.csv" ? isMeasured : hasPlan);
  }
  part(".legend").hidden = part(".slots").hidden = !fields.length;
  replace(
    part(".charts"),
    fields.map((field) => chart(day, field, overview.days, now)),
  );
  showFigures(part(".figures"), day);
}

byId("replan").addEventListener("click", ({ target }) => post(target, `sites/${shown.id}/replan`));
