// The first page: a few sentences, the forecast's chart, and what stands behind them.

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const DAY = 86400e3;

// At most so many round numbers within the range.
function evenTicks([low, high], most, least = 0) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = Math.max(least, power * [1, 2, 5, 10].find((k) => (high - low) / (k * power) <= most));
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high && ticks.length <= most; k++) ticks.push(k * step);
  return ticks.map((at) => [at, Number(at.toPrecision(10)).toLocaleString("en-US", { maximumSignificantDigits: 10 })]);
}

// The firsts of months or years; for a short range, days or times.
function dateTicks([low, high], most) {
  const months = (high - low) / (30.44 * DAY);
  if (months < 3) {
    const spelled = (day) => new Date(day * DAY).toISOString().slice(5, high - low < 3 * DAY ? 16 : 10);
    const days = evenTicks([low / DAY, high / DAY], most - 1, high - low < 3 * DAY ? 0 : 1);
    return days.map(([day]) => [day * DAY, spelled(day).replace("T", " ")]);
  }
  const step = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600].find((k) => months / k <= most) ?? 12000;
  const first = new Date(low);
  const ticks = [];
  for (let month = step * Math.floor((12 * first.getUTCFullYear() + first.getUTCMonth()) / step); ; month += step) {
    const year = Math.floor(month / 12);
    const at = Date.UTC(year, month % 12);
    if (!(at <= high)) return ticks;
    if (at >= low) ticks.push([at, step < 12 ? `${MONTHS[month % 12]} ${year}` : `${year}`]);
  }
}

function forecastChart(fan) {
  const range = [fan.past_edges[0], fan.future_edges.at(-1)];
  const highest = 1.06 * Math.max(1, ...fan.failures, ...fan.expected, ...fan.upper);
  const most = NARROW ? 4 : 8;
  const { root, inside, x, y } = chart(
    { range, ticks: (fan.isDated ? dateTicks : evenTicks)(range, most), label: fan.isDated ? "Date" : data.opening.clock },
    { range: [0, highest], ticks: evenTicks([0, highest], 6, 1), label: `${data.opening.noun} in each period` },
  );
  const steps = (edges, values) => values.flatMap((v, k) => [[x(edges[k]), y(v)], [x(edges[k + 1]), y(v)]]);
  const path = (kind, places) => places.length > 0 && svg("path", { class: kind, d: `M${places.join("L")}` });
  const bar = (count, k) => {
    const [left, right] = [k, k + 1].map((edge) => x(fan.past_edges[edge]));
    const gap = 0.08 * (right - left);
    return svg("rect", { class: "past", x: left + gap, width: right - left - 2 * gap, y: y(count), height: y(0) - y(count) });
  };
  const ahead = (values) => steps(fan.future_edges, values);
  fill(inside, {}, [
    fan.failures.map(bar),
    path("explained", steps(fan.past_edges, fan.expected)),
    path("band", [...ahead(fan.lower), ...ahead(fan.upper).reverse()]),
    path("line", ahead(fan.forecast)),
  ]);
  const past = fan.failures.length ? "Bars: what has been recorded. Dashed: what the units' ages and lots explain. " : "";
  return el("div", { id: "fan" }, root, note(`${past}Blue: the forecast, and its bounds.`));
}

function cellsTable(id, columns) {
  // A narrow screen may break a cell before its bounds, and nowhere else.
  const cell = (text) => el("td", {}, text.split(/ (?=\()/).flatMap((part, k) => (k ? [" ", el("span", { class: "range" }, part)] : part)));
  const head = el("tr", {}, columns.map(([header]) => el("th", {}, header)));
  const rows = columns[0][1].map((_, k) => el("tr", {}, columns.map(([, cells]) => cell(cells[k]))));
  return el("div", { class: "scroll", id }, el("table", { class: "cells" }, el("thead", {}, head), el("tbody", {}, rows)));
}

const analystsNotes = (texts) =>
  texts.length > 0 && el("details", {}, el("summary", {}, "Notes for the analyst"), texts.map((text) => note(printable(text))));

function openingSection() {
  const { lead, warnings, assumed, chart: fan, notes } = data.opening;
  if (!lead.length && !warnings.length) return null;
  const words = el(
    "div",
    {},
    lead.map((text) => el("p", { class: "lead" }, printable(text))),
    warnings.length > 0 && el("p", { class: "message" }, warnings.join(" ")),
    assumed.length > 0 && [el("h3", {}, "What was assumed"), ...assumed.map((text) => el("p", {}, text))],
    analystsNotes(notes),
  );
  return el("section", { id: "summary" }, el("div", { class: fan ? "card opening" : "card" }, words, fan && forecastChart(fan)));
}

function evidenceSection() {
  const { periods, record, recordSaid } = data.opening;
  const card = (heading, ...parts) => el("div", { class: "card" }, el("h3", {}, heading), ...parts);
  const fleetPlot = data.plots.lots.length > everyLot.length && probabilityPlot(everyLot.length);
  const cards = [
    fleetPlot && card("Failures by age, all lots together", note("Points near the line mean that the usual life curve describes the fleet."), el("div", { id: "whole" }, fleetPlot)),
    record.length > 0 && card("The forecast's record", note(`${recordSaid} Each knew only what was known then, and the later shipments.`), cellsTable("record", record)),
    periods.length > 0 && card("The forecast, period by period", note("Bounds are in brackets. Those of the periods do not add up to the total's."), cellsTable("periods", periods)),
  ].filter(Boolean);
  if (!cards.length) return null;
  const [left, right] = cards.length > 2 ? [cards.slice(0, 2), cards.slice(2)] : [cards.slice(0, 1), cards.slice(1)];
  return el("section", { id: "evidence" }, el("h2", {}, "The fleet as a whole"), el("div", { class: "pair" }, el("div", { class: "stack" }, left), el("div", { class: "stack" }, right)));
}
