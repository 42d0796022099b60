// Axes. Positions along a logarithmic axis are powers of ten throughout.

// On a phone a chart has fewer units, so that its text keeps a size that can be read.
const NARROW = matchMedia("screen and (max-width: 560px)").matches;
const CHART = NARROW
  ? { width: 360, height: 300, left: 58, right: 346, top: 10, bottom: 256 }
  : { width: 640, height: 420, left: 62, right: 622, top: 10, bottom: 374 };

function padded(low, high) {
  const margin = high - low > 1e-5 ? 0.05 * (high - low) : 0.25;
  return [low - margin, high + margin];
}

function logTicks([low, high]) {
  const ticks = [];
  if (high - low < 0.9) {
    const step = 10 ** Math.floor(Math.log10((10 ** high - 10 ** low) / 4));
    const stride = step * [1, 2, 5, 10].find((k) => (10 ** high - 10 ** low) / (k * step) <= (NARROW ? 5 : 8));
    const first = Math.ceil(10 ** low / stride);
    for (let k = 0; k <= 8; k++) ticks.push((first + k) * stride);
  } else {
    const digits = high - low < (NARROW ? 2 : 3.5) ? [1, 2, 5] : [1];
    for (let power = Math.floor(low); power <= high; power += Math.ceil((high - low) / (NARROW ? 5 : 9))) {
      ticks.push(...digits.map((digit) => Number(`${digit}e${power}`)));
    }
  }
  const label = (x) =>
    x < 1e-4 || x >= 1e7 ? x.toExponential().replace("+", "") : x >= 1e3 && x % 1 === 0 ? whole(x) : String(x);
  return ticks
    .map((x) => [Math.log10(x), label(Number(x.toPrecision(10)))])
    .filter(([at]) => at >= low && at <= high);
}

// Each axis has a range, ticks and a label. What is added to `inside` is cut off at the frame.
function chart(across, up) {
  const { width, height, left, right, top, bottom } = CHART;
  const scale = ([low, high], from, to) => (at) => from + ((to - from) * (at - low)) / (high - low);
  const x = scale(across.range, left, right);
  const y = scale(up.range, bottom, top);
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  const inside = svg("svg", { ...box, viewBox: Object.values(box).join(" ") });
  const text = (label, x, y, anchor, more) =>
    svg("text", { x, y, "text-anchor": anchor, ...more }, label);
  const grid = [
    ...across.ticks.map(([at]) => `M${x(at)} ${top}V${bottom}`),
    ...up.ticks.map(([at]) => `M${left} ${y(at)}H${right}`),
  ];
  const root = svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${up.label} against ${across.label}` },
    svg("path", { class: "grid", d: grid.join("") }),
    svg("rect", { class: "frame", ...box }),
    across.ticks.map(([at, label]) => text(label, x(at), bottom + 17, "middle")),
    up.ticks.map(([at, label]) => text(label, left - 6, y(at) + 4, "end")),
    text(across.label, (left + right) / 2, height - 6, "middle"),
    text(up.label, -(top + bottom) / 2, 12, "middle", { transform: "rotate(-90)" }),
    inside,
  );
  return { root, inside, x, y };
}
