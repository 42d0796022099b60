// What pooling says: the lots to investigate.

function fleetSection() {
  if (!data.fleet?.flagged.length) return null;
  const { flagged, falseShare } = data.fleet;
  const range = (lower, upper) => [lower, upper].map((x) => number(Number(x ?? NaN))).join(" to ");
  const cells = [
    ["Failures", (f) => whole(columns.failures[f.lot])],
    ["If it were typical", (f) => number(f.expected_failures)],
    ["Times the typical rate", (f) => number(f.hazard_ratio)],
    ["Its bounds", (f) => range(f.hazard_ratio_lower, f.hazard_ratio_upper)],
    ["Chance that it is bad", (f) => (f.p_worse > 0.995 ? "over 99%" : `${whole(100 * f.p_worse)}%`)],
    columns.fleet_forecast && ["Forecast", (f) => count(value("fleet_forecast", f.lot))],
  ].filter(Boolean);
  const row = (f) =>
    el(
      "tr",
      { click: () => pick(f.lot, { reveal: true }) },
      el("td", { class: "text" }, nameOf(f.lot)),
      cells.map(([, cell]) => el("td", {}, cell(f))),
    );
  const head = el("tr", {}, el("th", { class: "text" }, "Lot"), cells.map(([name]) => el("th", {}, name)));
  const table = el("table", { class: "cells" }, el("thead", {}, head), el("tbody", {}, flagged.map(row)));
  return el(
    "section",
    { id: "fleet" },
    el("h2", {}, "Lots to investigate"),
    el(
      "div",
      { class: "card" },
      note(`Each is compared with a typical lot of the same age. At most ${falseShare} of those listed are expected to be sound.`),
      el("div", { class: "scroll long" }, table),
    ),
  );
}
