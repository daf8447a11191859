"use strict";

// Chooses the view by the address, and keeps it fresh.

const VIEWS = ["sign-in", "list", "site", "waiting", "report"];

function show(view) {
  for (const id of VIEWS) byId(id).hidden = id !== view;
  byId("back").hidden = view === "list" || view === "sign-in";
  byId("save").hidden = view !== "report";
  byId("forget").hidden = !key;
  if (view !== "site") {
    leaveSite();
    document.title = "Gridballast";
  }
  if (view !== "report") {
    byId("report").replaceChildren();
    URL.revokeObjectURL(byId("save").href);
  }
}

function askForKey(refusal) {
  setKey(null);
  securities.clear();
  say("refusal", refusal);
  for (const id of ["sites", "schedules", "waiting"]) byId(id).replaceChildren();
  show("sign-in");
  byId("key").focus();
}

let timer;
let latest = 0;

// Each loader gives a function that draws, and that returns how soon to ask again, if ever.
function load(place) {
  if (place.get("site")) return loadSite(place.get("site"));
  if (place.get("schedule")) return loadSchedule(place.get("schedule"));
  return loadList(place.get("before"));
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  const place = new URLSearchParams(location.hash.slice(1));
  let wait = null;
  try {
    const draw = await load(place);
    if (turn !== latest) return;
    say("trouble", "");
    wait = draw();
  } catch (error) {
    if (turn !== latest) return;
    loseSites();
    const isPassing = mayPass(error);
    say("trouble", error.status === 401 ? "" : error.message + (isPassing ? " Trying again." : ""));
    if (error.status === 401) askForKey(key ? error.message : "");
    else if (isPassing) wait = IDLE_MS;
    else show(null);
  }
  if (wait) timer = setTimeout(refresh, wait);
}

async function act(button, action, notice = "notice") {
  if (button.matches("[aria-disabled=true], [aria-busy=true]")) return;
  button.setAttribute("aria-busy", true);
  say(notice, "");
  try {
    await action();
  } catch (error) {
    say(notice, error.message);
    byId(notice).scrollIntoView({ block: "nearest" });
  }
  await refresh();
  button.setAttribute("aria-busy", false);
}

byId("run").addEventListener("click", (event) =>
  act(event.target, async () => {
    const body = await (await call(`examples/${byId("example").value}`)).text();
    const headers = { "Content-Type": "application/json" };
    await call("schedules", { method: "POST", headers, body });
    location.hash = "";
  }),
);

document.querySelector("form").addEventListener("submit", (event) => {
  event.preventDefault();
  const typed = byId("key").value.trim();
  byId("key").value = "";
  // Anything else cannot go in a header.
  if (!/^[!-~]+$/.test(typed)) return askForKey("A key has no spaces and only ASCII characters.");
  setKey(typed);
  refresh();
});

byId("forget").addEventListener("click", () => {
  askForKey("");
  refresh();
});

addEventListener("hashchange", () => {
  say("notice", "");
  // One schedule's report must never stand under another's address.
  show(null);
  refresh();
});

function age() {
  ageSite();
  ageSites();
}

// A browser slows or stops the timers of a tab that is out of sight.
document.addEventListener("visibilitychange", () => {
  age();
  if (!document.hidden && shown) refresh();
});
setInterval(age, BUSY_MS);
refresh();
