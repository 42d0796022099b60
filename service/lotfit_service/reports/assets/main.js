// The page, from top to bottom.

function headerSection() {
  return el("header", {}, el("h1", {}, data.title));
}

function lotsSection() {
  if (everyLot.length === 1) return el("section", { class: "single" }, el("h2", {}, "The fit"), lotCard());
  const cards = el("div", { class: "pair" }, tableCard(), lotCard());
  return el("section", { id: "lots" }, el("h2", {}, "Lot by lot"), cards);
}

function footerSection() {
  const text = `Each lot's own fit: ${data.method}. ${LIFE} is the age by which ${LIFE.slice(1)}% have failed.
    Numbers are rounded.
    Made with lotfit ${data.version}.`;
  return el("footer", {}, note(text));
}

const SECTIONS = [headerSection, openingSection, evidenceSection, fleetSection, effectsSection, glanceSection, lotsSection, footerSection];
fill(document.body, {}, SECTIONS.map((section) => section()));
pick(picked);
