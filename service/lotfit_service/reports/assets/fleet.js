// What pooling says: the lots to investigate, and the forecast.

function periodsTable() {
  const row = ([header, cells]) => el("tr", {}, el("th", { class: "text" }, header), cells.map((text) => el("td", {}, text)));
  const { periods } = data.fleet;
  return periods.length > 0 && el("div", { class: "scroll", id: "periods" }, el("table", {}, periods.map(row)));
}

function fleetSection() {
  if (!data.fleet) return null;
  const { said, flagged } = data.fleet;
  const range = (lower, upper) => [lower, upper].map((x) => number(Number(x ?? NaN))).join(" to ");
  const cells = [
    ["Failures", (f) => whole(columns.failures[f.lot])],
    ["Expected if typical", (f) => number(f.expected_failures)],
    ["Hazard ratio", (f) => number(f.hazard_ratio)],
    ["Its bounds", (f) => range(f.hazard_ratio_lower, f.hazard_ratio_upper)],
    ["Chance that it is bad", (f) => (f.p_worse > 0.995 ? "over 99%" : `${whole(100 * f.p_worse)}%`)],
    said.forecast && ["Pooled forecast", (f) => number(f.forecast)],
  ].filter(Boolean);
  const row = (f) =>
    el(
      "tr",
      { click: () => pick(f.lot, { reveal: true }) },
      el("td", { class: "text" }, nameOf(f.lot)),
      cells.map(([, cell]) => el("td", {}, cell(f))),
    );
  const head = el("tr", {}, el("th", { class: "text" }, "Lot"), cells.map(([name]) => el("th", {}, name)));
  const table = el("table", {}, el("thead", {}, head), el("tbody", {}, flagged.map(row)));
  return el(
    "section",
    { id: "fleet" },
    el("h2", {}, "Lots to investigate"),
    el(
      "div",
      { class: "card" },
      said.warning && el("p", { class: "message" }, said.warning),
      [said.flags, said.forecast].map((text) => text && el("p", {}, printable(text))),
      flagged.length > 0 && el("div", { class: "scroll", style: "max-height: 22em" }, table),
      periodsTable(),
      said.model && note(`${said.model} The sections below fit each lot on its own${said.forecast && ", so their forecasts differ from these"}.`),
      said.model && !said.forecast && note("For a forecast, make the report with --horizon."),
    ),
  );
}
