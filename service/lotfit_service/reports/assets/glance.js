// The fleet at a glance.

function glanceSection() {
  const compared = data.worst.lots.length > 1;
  return el(
    "section",
    {},
    el("h2", {}, "Each lot on its own"),
    outcomesCard(),
    compared && el("div", { class: "pair" }, scatterCard(), worstCard()),
  );
}

function outcomesCard() {
  const total = (name) => columns[name].reduce((sum, n) => sum + n, 0);
  const figure = (n, label) => el("div", {}, el("b", {}, whole(n)), label + (n === 1 ? "" : "s"));
  const outcome = ([name, n]) =>
    el(
      "button",
      { class: "outcome", "data-outcome": name, title: "List these lots", click: () => search(name) },
      el("b", {}, whole(n)),
      outcomeInWords(name),
    );
  const share = ([name, n]) => el("span", { "data-outcome": name, style: `flex: ${n}` });
  return el(
    "div",
    { class: "card", id: "outcomes" },
    el(
      "div",
      { class: "figures" },
      figure(everyLot.length, "lot"),
      figure(total("units"), "unit"),
      figure(total("failures"), "failure"),
      flagged.length > 0 && el("div", { class: "flagged" }, el("b", {}, whole(flagged.length)), "to investigate"),
      data.outcomes.map(outcome),
    ),
    el("div", { class: "bar" }, data.outcomes.map(share)),
  );
}

// One wild estimate must not squeeze all the others into a corner.
function bulkRange(values) {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  if (!sorted.length) return padded(0, 0);
  const [low, high] = [0.25, 0.75].map((q) => sorted[Math.round(q * (sorted.length - 1))]);
  const reach = Math.max(4 * (high - low), 1);
  const kept = sorted.filter((at) => at >= low - reach && at <= high + reach);
  return padded(kept[0], kept.at(-1));
}

function scatterCard() {
  const lots = everyLot.filter((lot) => columns.outcome[lot] === "ok");
  const [across, up] = [[data.life, `${LIFE} life`], ["shape", "Shape"]].map(([name, label]) => {
    const at = (lot) => Math.log10(value(name, lot));
    const range = bulkRange(lots.map(at));
    const held = (lot) => Math.min(Math.max(at(lot), range[0]), range[1]);
    return { range, label, ticks: logTicks(range), at, held };
  });
  const { root, x, y } = chart(across, up);
  const places = new Map(lots.map((lot) => [lot, [x(across.held(lot)), y(up.held(lot))]]));
  const dots = (some, kind, size, opacity) => {
    const d = some.map((lot) => `M${places.get(lot)}h0`).join("");
    return svg("path", { class: kind, d, "stroke-width": size, opacity });
  };
  const ring = svg("circle", { class: "ring", r: 8 });
  const hint = svg("title");
  root.append(hint, dots(lots, "dots", lots.length > 500 ? 2.5 : 8, 0.55));
  root.append(dots(flagged.filter((lot) => places.has(lot)), "dots flagged", 8, 1), ring);
  onPick.push((lot) => {
    const [cx, cy] = places.get(lot) ?? [-99, -99];
    fill(ring, { cx, cy }, []);
  });
  const nearest = (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(root.getScreenCTM().inverse());
    const distance = (lot) => Math.hypot(places.get(lot)[0] - at.x, places.get(lot)[1] - at.y);
    return lots.reduce((best, lot) => (distance(lot) < distance(best) ? lot : best));
  };
  root.addEventListener("click", (event) => pick(nearest(event), { reveal: true }));
  root.addEventListener("mousemove", (event) => (hint.textContent = nameOf(nearest(event))));

  const beyond = lots.filter((lot) => [across, up].some((a) => a.held(lot) !== a.at(lot))).length;
  const absent = everyLot.length - lots.length;
  const remarks = [
    flagged.length ? "One dot a lot; orange for those to investigate." : "One dot a lot.",
    beyond && `On the frame: ${counted(beyond, "lot")} beyond it.`,
    absent && `Not shown: ${counted(absent, "lot")} without an estimate.`,
  ];
  const heading = el("h3", {}, `Shape against ${LIFE}`);
  return el("div", { class: "card", id: "scatter" }, heading, note(remarks.filter(Boolean).join(" ")), root);
}

function worstCard() {
  const fields = [FIELDS.lot, FIELDS.units, FIELDS.failures, FIELDS.shape, FIELDS.life, FIELDS.bounds];
  const head = fields.map((field) => el("th", { class: field.kind }, field.label));
  const rows = data.worst.lots.map((lot) => lotRow(lot, fields, { reveal: true }));
  return el(
    "div",
    { class: "card", id: "worst" },
    el("h3", {}, `The lowest ${LIFE} lives`),
    note(`Those with ${data.worst.measure}. A ranking, not a test: some lot always comes last.`),
    el("div", { class: "scroll" }, el("table", {}, el("thead", {}, el("tr", {}, head)), el("tbody", {}, rows))),
  );
}
