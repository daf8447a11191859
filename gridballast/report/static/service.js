"use strict";

// What every view of the page at `/` uses. Addresses are relative, so the page works under a
// proxy's path too. Whatever the API sends is put in with textContent.

const BUSY_MS = 1000;
const IDLE_MS = 5000;
const PATIENCE_MS = 30000;
const KEY_ITEM = "gridballast-key";

const byId = (id) => document.getElementById(id);
const isActive = (schedule) => ["queued", "running"].includes(schedule.status);

class Refused extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

const mayPass = ({ status }) => !status || status === 429 || status >= 500;

// A browser may deny storage. The key then lasts until the page is loaded again.
const storage = {
  read() {
    try {
      return sessionStorage.getItem(KEY_ITEM);
    } catch {
      return null;
    }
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
  const faults = problem.errors?.map(({ field, cause }) => `${field}: ${cause}`).join("; ");
  const detail = faults || problem.detail || `The service answered ${answer.status}.`;
  throw new Refused(answer.status, detail);
}

// The service is always asked, and answers 304 if the browser's copy is still good.
function call(path, options = {}) {
  const headers = { ...options.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  return ask(`v1/${path}`, { ...options, headers, cache: "no-cache" });
}

// An answer that never comes must not stop the polling.
async function read(path, options = { signal: AbortSignal.timeout(PATIENCE_MS) }) {
  const answer = await call(path, options);
  return answer.json().catch(() => {
    throw new Refused(0, "The service's answer cannot be read.");
  });
}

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

// The same for what holds no focus.
function replace(holder, children) {
  const old = holder.children;
  const isSame =
    old.length === children.length && children.every((one, n) => one.isEqualNode(old[n]));
  if (!isSame) holder.replaceChildren(...children);
}

// Its content is a text or a list of elements.
function element(tag, content, className) {
  const made = document.createElement(tag);
  made.append(...[content].flat());
  if (className) made.className = className;
  return made;
}

// Not `disabled`, which would take the keyboard's focus away.
const allow = (button, isAllowed) => button.setAttribute("aria-disabled", !isAllowed);

const copyOf = (template) => byId(template).content.firstElementChild.cloneNode(true);

const number = (value) =>
  value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 1000 ? 2 : 0 });
// Three digits or the whole part, since a site may be measured in kW or in GW.
function figure(value) {
  if (value == null) return "–";
  const digits =
    Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 };
  return Math.abs(value) < 1e-6 ? "0" : value.toLocaleString("en", digits);
}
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

const since = (time, now) => `${duration((now - Date.parse(time)) / 1000)} ago`;

function until(time, now) {
  const seconds = (Date.parse(time) - now) / 1000;
  if (seconds > 0) return `in ${duration(seconds)}`;
  return seconds > -60 ? "due now" : `overdue by ${duration(-seconds)}`;
}
