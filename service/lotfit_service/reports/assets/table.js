// The table of all lots. It holds one page at a time, so its speed does not depend on the fleet.

const PAGE = 20;

const numeric = (name, label, format = number) => ({
  label,
  kind: "number",
  key: (lot) => value(name, lot),
  show: (lot) => format(value(name, lot)),
});
const textual = (label, show) => ({ label, kind: "text", key: show, show });
const FIELDS = {
  lot: textual("Lot", nameOf),
  outcome: textual("Own fit", (lot) => outcomeInWords(columns.outcome[lot])),
  ...(columns.distribution && { family: textual("Family", (lot) => columns.distribution[lot] ?? "") }),
  units: numeric("units", "Units", whole),
  failures: numeric("failures", "Failures", whole),
  shape: numeric("shape", "Shape"),
  life: numeric(data.life, LIFE),
  bounds: {
    ...numeric(data.life + (columns[`${data.life}_lower`].some(Boolean) ? "_lower" : "_upper"), `${LIFE} bounds`),
    show: (lot) => bounds(data.life, lot),
  },
};

function lotRow(lot, fields, how) {
  const cell = ({ kind, show }) => el("td", { class: kind, title: show(lot) }, show(lot));
  const attributes = {
    "data-lot": lot,
    class: lot === picked ? "picked" : "",
    tabindex: 0,
    click: () => pick(lot, how),
    keydown: (event) => {
      const { nextSibling, previousSibling } = event.target;
      const row = { Enter: event.target, ArrowDown: nextSibling, ArrowUp: previousSibling }[event.key];
      if (!row) return;
      event.preventDefault();
      row.focus();
      pick(Number(row.dataset.lot));
    },
  };
  return el("tr", attributes, fields.map(cell));
}

onPick.push((lot) => {
  for (const row of document.querySelectorAll("tr[data-lot]")) {
    row.classList.toggle("picked", Number(row.dataset.lot) === lot);
  }
});

// Absent numbers come last in either direction.
function sortedLots(field, direction) {
  const keys = everyLot.map(field.key);
  const ascending = field.kind === "text" ? new Intl.Collator("en", { numeric: true }).compare : (a, b) => a - b;
  const absent = (lot) => Number.isNaN(keys[lot]);
  return [...everyLot].sort((a, b) => absent(a) - absent(b) || direction * ascending(keys[a], keys[b]) || 0);
}

function search(text) {
  const box = document.getElementById("search");
  if (!box) return;
  box.value = text;
  box.dispatchEvent(new Event("input"));
  box.focus();
}

function tableCard() {
  const fields = Object.values(FIELDS);
  let order = everyLot;
  const body = el("tbody");
  const tally = el("span", { class: "note", id: "count", role: "status" });
  const prompt = "Search by name or outcome";
  const box = el("input", { id: "search", type: "search", placeholder: prompt, "aria-label": prompt });
  const [back, next] = ["Previous", "Next"].map((label) => el("button", { id: label.toLowerCase() }, label));

  function show(first = 0) {
    const wanted = box.value.trim().toLowerCase();
    const matches = (lot) =>
      nameOf(lot).toLowerCase().includes(wanted) || [words, outcomeInWords].some((spell) => spell(columns.outcome[lot]) === words(wanted));
    const found = wanted ? order.filter(matches) : order;
    const page = found.slice(first, first + PAGE);
    body.replaceChildren(...page.map((lot) => lotRow(lot, fields)));
    const range = `${whole(first + 1)} to ${whole(first + page.length)} of ${whole(found.length)}`;
    tally.textContent = found.length ? range : "No lot matches";
    back.disabled = first === 0;
    next.disabled = first + PAGE >= found.length;
    back.onclick = () => show(first - PAGE);
    next.onclick = () => show(first + PAGE);
  }

  const heads = fields.map((field) => {
    const head = el("th", { class: field.kind, click: sort }, el("button", {}, field.label));
    function sort() {
      const descending = head.getAttribute("aria-sort") === "ascending";
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", descending ? "descending" : "ascending");
      order = sortedLots(field, descending ? -1 : 1);
      show();
    }
    return head;
  });
  box.addEventListener("input", () => show());
  show();
  return el(
    "div",
    { class: "card", id: "table" },
    el("div", { class: "tools" }, box, tally, back, next),
    el("div", { class: "scroll" }, el("table", {}, el("thead", {}, el("tr", {}, heads)), body)),
  );
}
