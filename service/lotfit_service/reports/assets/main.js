// The page, from top to bottom.

function headerSection() {
  return el("header", {}, el("h1", {}, data.title), note(`${data.method}.`));
}

function lotsSection() {
  if (everyLot.length === 1) return el("section", { class: "single" }, el("h2", {}, "The fit"), lotCard());
  const cards = el("div", { class: "pair" }, tableCard(), lotCard());
  return el("section", { id: "lots" }, el("h2", {}, "Lot by lot"), cards);
}

function footerSection() {
  const text = `${LIFE} is the age by which ${LIFE.slice(1)}% have failed. No lot is left out.
    Numbers are rounded and covariances left out: "lotfit fit" gives them in full.
    Made with lotfit ${data.version}.`;
  return el("footer", {}, note(text));
}

const SECTIONS = [headerSection, fleetSection, glanceSection, lotsSection, footerSection];
fill(document.body, {}, SECTIONS.map((section) => section()));
pick(picked);
