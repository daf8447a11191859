"use strict";

// The list of schedules, and one schedule's report.

const PAGE_SIZE = 25;
const SENT = {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  hourCycle: "h23",
};

function outcome({ status, progress, cost, solver, diagnosis, error }) {
  if (status === "queued") return ["Waiting for a worker", ""];
  if (status === "running" && !progress) return ["Starting", ""];
  if (status === "running") {
    const best = progress.best_cost == null ? "" : `best cost ${number(progress.best_cost)}`;
    const elapsed = `${Math.round(progress.seconds)} s`;
    return [capital(progress.phase), joined(best, gap(progress.gap), elapsed)];
  }
  if (status === "succeeded") {
    const detail = joined(gap(solver?.gap), solver && `${solver.seconds.toFixed(1)} s`);
    return [`${number(cost.operating)} ${cost.currency} to operate`, detail];
  }
  return ["No plan", diagnosis?.summary ?? error ?? ""];
}

// The report has the whole of it. Plans of earlier releases have no warnings, and no reserve.
function secureAgainst({ warnings, verification }) {
  const has = (kind) => warnings?.some((warning) => warning.kind === kind) ?? true;
  const held = has("reserve_shortfall") ? "part of its reserve" : "its reserve";
  const isHeld = "reserve_shortfall" in verification.checks && !has("no_reserve");
  const range = isHeld ? `its scenarios and ${held}` : "its scenarios only";
  return `Secure against ${range}${has("ideal_governors") ? ", with ideal governors" : ""}`;
}

function newRow(id) {
  const row = copyOf("row");
  row.querySelector(".name").href = `#schedule=${id}`;
  row.querySelector(".cancel").addEventListener("click", (event) => {
    if (!confirm("Stop this schedule? It will have no plan.")) return;
    act(event.target, () => call(`schedules/${id}/cancel`, { method: "POST" }));
  });
  return row;
}

function fillRow(row, schedule) {
  const { horizon } = schedule;
  const isSecure = schedule.status === "succeeded" && schedule.verification?.passed;
  const [headline, detail] = outcome(schedule);
  const warnings = schedule.warnings?.length;
  const created = new Date(schedule.created_at);
  row.dataset.status = isSecure ? "secure" : schedule.status;
  const texts = {
    badge: capital(row.dataset.status),
    name: schedule.name ?? (joined(schedule.site, schedule.date) || schedule.id.slice(0, 8)),
    when: joined(
      horizon && `${horizon.start.slice(0, 10)} ${horizon.start.slice(11, 16)}`,
      horizon && `${horizon.steps} × ${horizon.step_minutes} min`,
      schedule.parent_id && "re-plan",
      `sent ${created.toLocaleString([], SENT)}`,
    ),
    headline,
    detail,
    terms: joined(
      isSecure && secureAgainst(schedule),
      warnings && `${warnings} warning${warnings > 1 ? "s" : ""} in the report`,
    ),
    notes: schedule.notes.join(" "),
  };
  for (const [name, text] of Object.entries(texts)) write(row.querySelector(`.${name}`), text);
  row.querySelector(".cancel").hidden = !isActive(schedule);
  row.querySelector("progress").hidden = schedule.status !== "running";
}

const showRows = (holder, schedules) => keepRows(holder, schedules, newRow, fillRow);

// The library is nearly all of a report, so it is fetched apart, and the browser keeps it.
async function wholeReport(id) {
  const bare = await (await call(`schedules/${id}/report?plotly=false`)).text();
  const { place, address } = byId("report").dataset;
  if (!bare.includes(place)) return bare;
  const library = await (await ask(address)).text();
  return bare.replace(place, () => `<script>${library}<\/script>`);
}

async function loadList(cursor) {
  const query = new URLSearchParams({ limit: PAGE_SIZE, ...(cursor && { cursor }) });
  const [sites, page] = await Promise.all([read("sites"), read(`schedules?${query}`)]);
  return () => {
    showRows(byId("schedules"), page.items);
    byId("empty").hidden = page.items.length > 0;
    byId("newest").hidden = !cursor;
    byId("older").hidden = !page.next_cursor;
    byId("older").href = `#before=${page.next_cursor}`;
    show("list");
    showSites(cursor ? [] : sites.items);
    return page.items.some(isActive) ? BUSY_MS : IDLE_MS;
  };
}

async function loadSchedule(id) {
  if (!/^[0-9a-f-]{36}$/i.test(id)) throw new Refused(404, "That is not a schedule's id.");
  const schedule = await read(`schedules/${id}`);
  // Only a run that the solver ended has a result to report on.
  const hasResult = schedule.solver || schedule.verification || schedule.diagnosis;
  const html = hasResult && (await wholeReport(id));
  return () => {
    if (!html) {
      showRows(byId("waiting"), [schedule]);
      show("waiting");
      return isActive(schedule) ? BUSY_MS : null;
    }
    // With no origin of its own, the frame can read neither the key nor this page.
    const frame = document.createElement("iframe");
    frame.sandbox = "allow-scripts";
    frame.title = "Report";
    frame.srcdoc = html;
    show("report");
    byId("report").replaceChildren(frame);
    URL.revokeObjectURL(byId("save").href);
    byId("save").href = URL.createObjectURL(new Blob([html], { type: "text/html" }));
    byId("save").download = `report-${id}.html`;
    return null;
  };
}
