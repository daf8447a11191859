"use strict";

// The list of sites. Each one's security is asked for apart, so that the list waits for none.

const securities = new Map();
let isAsking = false;

function newSiteRow(id) {
  const row = copyOf("site-row");
  write(row.querySelector(".name"), id);
  row.querySelector(".name").href = `#site=${id}`;
  return row;
}

function fillSiteRow(row, { next_run_at }) {
  row.dataset.nextRun = next_run_at ?? "";
}

function ageSites() {
  for (const row of byId("sites").children) {
    const security = securities.get(row.dataset.id);
    row.dataset.status = verdictOf(security).status;
    write(row.querySelector(".badge"), VERDICTS[row.dataset.status]);
    row.querySelector(".badge").hidden = !security;
    const { nextRun } = row.dataset;
    const when = nextRun && `Next run ${until(nextRun, security?.now() ?? Date.now())}`;
    write(row.querySelector(".when"), when || "No nightly run");
  }
}

// One at a time, to be light on the service.
async function askSites(sites) {
  if (isAsking) return;
  isAsking = true;
  for (const { id } of sites) {
    if (byId("list").hidden || securities.get(id)?.elapsed() < SILENCE_MS / 2) continue;
    await readSecurity(id).then(
      (security) => securities.set(id, security),
      () => securities.delete(id),
    );
    ageSites();
  }
  isAsking = false;
}

function showSites(sites) {
  keepRows(byId("sites"), sites, newSiteRow, fillSiteRow);
  byId("site-list").hidden = !sites.length;
  ageSites();
  askSites(sites);
}

function loseSites() {
  for (const security of securities.values()) security.isLost = true;
  ageSites();
}
