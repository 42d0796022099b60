// What pooling says: the lots to investigate, and what goes with a higher hazard.

function effectsSection() {
  const effects = data.fleet?.effects ?? [];
  if (!effects.length) return null;
  // An absent bound leaves that end of the line open.
  const place = (ratio, absent) => (ratio === null ? absent : Math.max(-6, Math.min(6, Math.log10(Number(ratio)))));
  const places = effects.flatMap(({ ratios }) => ratios.map((ratio) => place(ratio, 0)));
  const range = padded(Math.min(-0.15, ...places), Math.max(0.15, ...places));
  const { root, inside, x, y } = chart(
    { range, ticks: logTicks(range), label: "Times the hazard" },
    { range: [effects.length - 0.4, -0.8], ticks: [], label: "Term" },
  );
  const row = ({ step, ratios: [ratio, lower, upper] }, k) => [
    (lower ?? upper) !== null && svg("path", { class: "line", d: `M${x(place(lower, range[0]))} ${y(k)}H${x(place(upper, range[1]))}` }),
    svg("circle", { class: "point", cx: x(place(ratio, 0)), cy: y(k), r: 4.5 }),
    svg("text", { x: CHART.left + 6, y: y(k) - 7 }, printable(step)),
  ];
  fill(inside, {}, [svg("path", { class: "explained", d: `M${x(0)} ${CHART.top}V${CHART.bottom}` }), ...effects.map(row)]);
  const said = note("A line that crosses 1 may be no effect at all. The bounds allow for the differences between lots. What goes with failures need not be their cause.");
  return el("section", { id: "effects" }, el("h2", {}, "What goes with a higher hazard"), el("div", { class: "pair" }, el("div", { class: "card" }, root, said)));
}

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
