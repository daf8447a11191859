"use strict";

// The list of sites.

function newSiteRow(id) {
  const row = copyOf("site-row");
  write(row.querySelector(".name"), id);
  row.querySelector(".name").href = `#site=${id}`;
  return row;
}

function fillSiteRow(row, { next_run_at, next_date }) {
  const seconds = (new Date(next_run_at) - Date.now()) / 1000;
  const when = seconds > 0 ? `in ${duration(seconds)}` : "now";
  write(row.querySelector(".when"), next_run_at ? `Plans ${next_date} ${when}` : "No nightly run");
}

function showSites(sites) {
  keepRows(byId("sites"), sites, newSiteRow, fillSiteRow);
  byId("site-list").hidden = !sites.length;
}
