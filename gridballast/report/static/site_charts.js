"use strict";

// Plan against actual. These few lines stand in for plotly, which would be most of the page's load.

const POWERS = {
  import_mw: "Import",
  load_mw: "Load",
  renewable_mw: "Renewable power",
  charging_mw: "Charging",
};

const valuesOf = (slots, field) =>
  slots.flatMap((slot) => [slot.planned[field], slot.actual[field]]).filter((mw) => mw != null);
const powersIn = (day) => Object.keys(POWERS).filter((field) => valuesOf(day.slots, field).length);

// Round ends that take in zero and every value.
function rangeOf(values) {
  const [least, most] = [Math.min(0, ...values), Math.max(0, ...values)];
  if (most - least < 1e-6) return [0, 1];
  const unit = 10 ** Math.floor(Math.log10((most - least) / 2));
  return [Math.floor(least / unit + 1e-6) * unit, Math.ceil(most / unit - 1e-6) * unit];
}

// A slot with no value leaves a gap. The line stops at `end`, as a share of the day.
function steps(values, height, end = 1) {
  const edge = (n) => Math.min(n / values.length, end).toFixed(3);
  const step = (mw, n) => {
    const move = values[n - 1] == null ? `M${edge(n)} ` : "V";
    return `${move}${height(mw)}H${edge(n + 1)}`;
  };
  return values.map((mw, n) => (mw == null ? "" : step(mw, n))).join("");
}

function tick(text, side, share) {
  const label = element("span", text, side === "left" ? "across" : "up");
  label.style[side] = `${100 * share}%`;
  return label;
}

// Both days share a scale.
function chart(day, field, days, now) {
  const { slots } = day;
  const [least, most] = rangeOf(days.flatMap((one) => valuesOf(one.slots, field)));
  const height = (mw) => (most - mw) / (most - least);
  const isClear = (mw) => mw || Math.min(height(0), 1 - height(0)) > 0.2;
  const levels = [...new Set([least, most, ...[0].filter(isClear)])];
  const hours = slots
    .map(({ start }, n) => [timeOfDay(start), n / slots.length])
    .filter(([time]) => /^(00|06|12|18):00$/.test(time));
  const present = (now - Date.parse(slots[0].start)) / (slots.length * day.step_minutes * 60000);
  const lines = {
    grid:
      [least, 0, most].map((mw) => `M0 ${height(mw)}H1`).join("") +
      hours.map(([, x]) => `M${x} 0V1`).join(""),
    planned: steps(
      slots.map((slot) => slot.planned[field]),
      height,
    ),
    actual: steps(
      slots.map((slot) => slot.actual[field]),
      height,
      Math.min(1, Math.max(0, present)),
    ),
    present: present >= 0 && present < 1 ? `M${present.toFixed(3)} 0V1` : "",
  };
  const drawn = copyOf("chart");
  drawn.dataset.power = field;
  write(drawn.querySelector("figcaption"), `${POWERS[field]}, MW`);
  drawn.querySelector("svg").setAttribute("aria-label", `${POWERS[field]}: plan against actual`);
  for (const [name, path] of Object.entries(lines))
    drawn.querySelector(`.${name}`).setAttribute("d", path);
  drawn
    .querySelector(".ticks")
    .append(
      ...levels.map((mw) => tick(figure(mw), "top", height(mw))),
      ...hours.map(([time, x]) => tick(time, "left", x)),
    );
  return drawn;
}
