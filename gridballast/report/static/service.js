"use strict";

// What every view of the page at `/` uses. Addresses are relative, so the page works under a
// proxy's path too. Whatever the API sends is put in with textContent.

const BUSY_MS = 1000;
const IDLE_MS = 5000;
const KEY_ITEM = "gridballast-key";

const byId = (id) => document.getElementById(id);
const isActive = (schedule) => ["queued", "running"].includes(schedule.status);

class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

// A browser may deny storage. The key then lasts until the page is loaded again.
const storage = {
  read() {
    try { return sessionStorage.getItem(KEY_ITEM); } catch { return null; }
  },
  write(value) {
    try {
      if (value) sessionStorage.setItem(KEY_ITEM, value);
      else sessionStorage.removeItem(KEY_ITEM);
    } catch {}
  },
};
let key = storage.read();

function setKey(value) {
  key = value;
  storage.write(value);
}

async function ask(address, options) {
  let answer;
  try {
    answer = await fetch(address, options);
  } catch {
    throw new Refused(0, "The service cannot be reached.");
  }
  if (answer.ok) return answer;
  const problem = await answer.json().catch(() => ({}));
  throw new Refused(answer.status, problem.detail ?? `The service answered ${answer.status}.`);
}

// The service is always asked, and answers 304 if the browser's copy is still good.
function call(path, options = {}) {
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  return ask(`v1/${path}`, { ...options, headers, cache: "no-cache" });
}

const read = async (path) => (await call(path)).json();

// Text that is the same is left alone, so that a selection survives and nothing is announced twice.
function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function say(id, text) {
  write(byId(id), text);
  byId(id).hidden = !text;
}

// Rows are kept from one poll to the next, so that focus, a selection and a click survive it.
function keepRows(holder, items, make, fill) {
  const old = new Map([...holder.children].map((row) => [row.dataset.id, row]));
  const rows = items.map(({ id }) => old.get(id) ?? make(id));
  rows.forEach((row, index) => {
    row.dataset.id = items[index].id;
    fill(row, items[index]);
  });
  const isSame = rows.length === old.size && rows.every((row, n) => row === holder.children[n]);
  if (!isSame) holder.replaceChildren(...rows);
}

const copyOf = (template) => byId(template).content.firstElementChild.cloneNode(true);

const number = (value) =>
  value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 1000 ? 2 : 0 });
const gap = (share) => (share == null ? "" : `gap ${(100 * share).toFixed(2)}%`);
const joined = (...parts) => parts.filter(Boolean).join(" · ");
const capital = (word) => word[0].toUpperCase() + word.slice(1);

function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 1) return `${Math.max(0, Math.floor(seconds))} s`;
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 48 * 60) return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
  return `${Math.floor(minutes / (24 * 60))} days`;
}
