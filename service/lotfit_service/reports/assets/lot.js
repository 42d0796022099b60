// The picked lot: its probability plot and its estimates.

function lotCard() {
  const card = el("div", { class: "card", id: "lot" });
  onPick.push((lot) => {
    const family = columns.distribution?.[lot];
    const tally = `${whole(columns.failures[lot])} of ${counted(columns.units[lot], "unit")} failed.`;
    card.replaceChildren();
    fill(card, {}, [
      el("h3", {}, nameOf(lot)),
      note(family ? `${tally} Best distribution: ${family}.` : tally),
      data.prose[data.remarks[lot]] && el("p", { class: "message" }, data.prose[data.remarks[lot]]),
      probabilityPlot(lot),
      lifeStressPlot(lot),
      estimatesTable(lot),
      columns.fleet_forecast && note("The forecast also draws on the other lots, and is part of the fleet's."),
      analystsNotes([columns.message[lot]].filter(Boolean)),
    ]);
  });
  return card;
}

// In order: the range of ages; line, lower and upper bound at each rung; the points' ages, heights.
function unpack(packed, rungs) {
  const bytes = Uint8Array.from(atob(packed), (c) => c.charCodeAt(0));
  const numbers = Array.from(new Float32Array(bytes.buffer));
  const [range, line, lower, upper] = [2, rungs, rungs, rungs].map((n) => numbers.splice(0, n));
  return { range, line, lower, upper, ages: numbers.splice(0, numbers.length / 2), heights: numbers };
}

function probabilityPlot(lot) {
  const [paperNumber, captionNumber, packed, marks, ticks] = data.plots.lots[lot];
  const paper = data.plots.papers[paperNumber];
  const caption = data.plots.captions[captionNumber];
  if (!packed) return [note(`There is nothing to plot. ${caption}`)];
  const trace = unpack(packed, paper.rungs.length);
  const range = padded(...trace.range);
  const { root, inside, x, y } = chart(
    { range, ticks: logTicks(range), label: data.ageLabel },
    { range: [paper.rungs[0], paper.rungs.at(-1)], ticks: paper.ticks, label: "Failed (%)" },
  );
  const exists = (ages) => !ages.some(Number.isNaN);
  // A bound of 0 or infinity runs off the paper.
  const corners = (ages) => ages.map((at, k) => [Math.min(Math.max(x(at), -1e4), 1e4), y(paper.rungs[k])]);
  const path = (kind, places) => svg("path", { class: kind, d: `M${places.join("L")}` });
  const fitted = exists(trace.line);
  const sides = [trace.lower, trace.upper].filter(exists);
  const r = trace.ages.length < 60 ? 3.8 : 2.6;
  const stress = data.plots.stresses[lot];
  const lineMoved = (kind, shift) => path(kind, corners(trace.line.map((at) => at + shift)));
  fill(inside, {}, [
    path("marked", [[CHART.left, y(paper.marked)], [CHART.right, y(paper.marked)]]),
    svg("text", { x: CHART.left + 5, y: y(paper.marked) - 4 }, LIFE),
    fitted && sides.length && path("band", [...corners(sides[0]), ...corners(sides[1] ?? trace.line).reverse()]),
    sides.map((side) => path(fitted ? "bound" : "lone", corners(side))),
    fitted && path("line", corners(trace.line)),
    [...atob(ticks)].map((c) => {
      const at = x(trace.range[0] + (c.charCodeAt(0) / 255) * (trace.range[1] - trace.range[0]));
      return path("suspended", [[at, CHART.bottom - 2], [at, CHART.bottom - 11]]);
    }),
    stress && stressLevels(stress, lineMoved, x, y),
    trace.ages.map((at, k) => svg("circle", { class: `point mode-${marks[k] ?? 0}`, cx: x(at), cy: y(trace.heights[k]), r })),
  ]);
  const band = fitted ? `${data.band}.` : sides.length ? data.loneBound : "There is no fitted line.";
  const sign = (mode, k) => marks.includes(k + 1) && el("span", { class: `sign mode-${k + 1}` }, printable(mode));
  const signs = stress ? levelSigns(stress) : marks && el("p", {}, data.plots.modes.map(sign));
  return [root, signs, note(`${paper.name} paper. ${band} ${caption}${ticks && " Ticks along the bottom: suspensions."}`)];
}

const LABELS = {
  fleet_forecast: "Forecast",
  shape_corrected: "Shape, without bias",
  mean: "Mean life",
  log_likelihood: "Log-likelihood",
  p_fit: "Test of fit (p)",
};

function estimatesTable(lot) {
  const elsewhere = /^(lot|outcome|units|failures|distribution|message|remarks|.*_lower|.*_upper)$/;
  const label = (name) => LABELS[name] ?? printable(name[0].toUpperCase() + words(name).slice(1));
  // The page gives one forecast. A lot's own is far rougher than the fleet's, or than one by the calendar.
  const ownForecast = !columns.fleet_forecast && !data.opening.assumed.length;
  const rows = ["fleet_forecast", ...Object.keys(data.columns)]
    .filter((name) => ownForecast || !name.startsWith("forecast"))
    .filter((name) => !elsewhere.test(name))
    .map((name) => [label(name), (/forecast/.test(name) ? count : number)(value(name, lot)), bounds(name, lot)])
    .filter(([, estimate, range]) => estimate || range);
  const row = (tag, cells) => el("tr", {}, cells.map((text, k) => el(tag, { class: k ? "number" : "text" }, text)));
  return rows.length && el("table", {}, row("th", ["", "Estimate", "Bounds"]), rows.map((cells) => row("td", cells)));
}
