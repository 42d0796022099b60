// A regression's pictures. Ages are powers of ten; a number is null where there is no estimate.

const known = (x) => typeof x === "number";

// Each stress level's points, and its line, which is the line at use moved sideways.
function stressLevels({ levels }, lineMoved, x, y) {
  return levels.flatMap(({ shift, ages, heights }, k) => [
    known(shift) && lineMoved(`level mode-${k + 1}`, shift),
    ...ages.map((at, j) => svg("circle", { class: `point mode-${k + 1}`, cx: x(at), cy: y(heights[j]), r: 3.4 })),
  ]);
}

function levelSigns({ levels }) {
  const sign = ({ label }, k) => el("span", { class: `sign mode-${k + 1}` }, printable(label));
  return el("p", {}, levels.map(sign), el("span", { class: "sign" }, "the use condition"));
}

function lifeStressPlot(lot) {
  const stress = data.plots.stresses[lot];
  if (!stress?.ages.length) return [];
  const [estimates, [lower], [upper]] = stress.lives;
  const lines = estimates.filter(known).map((at) => stress.shifts.map((shift) => at + shift));
  const bar = [lower, upper].map((end) => (known(end) ? end : estimates[0]));
  const shown = [...stress.ages, ...lines.flat(), ...bar].filter(known);
  const range = padded(Math.min(...shown), Math.max(...shown));
  const across = padded(Math.min(...stress.along), Math.max(...stress.along));
  const ticks = stress.ticks.map(([at, label]) => [at, printable(label) + (at === 0 ? " (use)" : "")]);
  const { root, inside, x, y } = chart(
    { range: across, ticks, label: printable(stress.covariate) },
    { range, ticks: logTicks(range), label: data.ageLabel },
  );
  const corners = (line) => line.map((at, k) => [x(stress.along[k]), y(at)]).join("L");
  const point = (at, k) => ({ class: stress.failed[k] ? "point" : "open", cx: x(stress.places[k]), cy: y(at), r: 3.4 });
  fill(inside, {}, [
    lines.map((line, k) => svg("path", { class: k ? "lone" : "line", d: `M${corners(line)}` })),
    bar.every(known) && svg("path", { class: "line", d: `M${x(0)} ${y(bar[0])}V${y(bar[1])}` }),
    stress.ages.map((at, k) => svg("circle", point(at, k))),
  ]);
  const key = `Lines: ${LIFE}, and dashed B50 and B90. Bar: the bounds on ${LIFE} at use. Open points are
    suspensions. Any other covariates are allowed for.`;
  return [el("div", { id: "stress" }, root, note(key))];
}
