"use strict";
// The data, the picked lot, and how elements and numbers are made.

const data = JSON.parse(document.getElementById("data").textContent);
const columns = { ...data.fleet?.columns, ...data.columns };
const everyLot = columns.lot.map((_, lot) => lot);
const LIFE = data.life.toUpperCase();

const flagged = data.fleet?.flagged.map(({ lot }) => lot) ?? [];

// A lot's own fit means little below so many failures, so the page does not open on such a lot.
const FEW_FAILURES = 5;
const hasEnough = (lot) => columns.failures[lot] >= FEW_FAILURES;
const mostFailures = everyLot.reduce((best, lot) => (columns.failures[lot] > columns.failures[best] ? lot : best));
let picked = [...flagged, ...data.worst.lots].find(hasEnough) ?? mostFailures;
const onPick = [];

function pick(lot, { reveal = false } = {}) {
  picked = lot;
  onPick.forEach((listener) => listener(lot));
  if (reveal) document.getElementById("lot").scrollIntoView({ block: "nearest" });
}

// Strings become text nodes. Nothing on this page is ever parsed as markup.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}
const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const note = (text) => el("p", { class: "note" }, text);

const spelled = (c) => `\\u{${c.codePointAt(0).toString(16)}}`;
const printable = (text) => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, spelled);
const nameOf = (lot) => printable(columns.lot[lot]);
const words = (name) => name.replaceAll("_", " ");
// "ok" would read as a verdict on the lot, and is only one on its fit.
const OUTCOMES = { ok: "fitted", invalid: "bad data", no_maximum: "no estimate", not_converged: "not fitted" };
const outcomeInWords = (name) => OUTCOMES[name] ?? words(name);
const whole = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 }).format;
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const value = (name, lot) => Number(columns[name]?.[lot] ?? NaN);

function number(x) {
  if (Number.isNaN(x)) return "";
  const size = Math.abs(x);
  if (size === Infinity) return x > 0 ? "\u221e" : "-\u221e";
  if (size >= 99.95 && size < 1e7) return whole(x);
  // A reliability of 0.9996 must not read as 1.00.
  const digits = size > 0.999 && size < 1 ? Math.ceil(-Math.log10(1 - size)) + 1 : 3;
  return x.toPrecision(digits).replace("e+", "e");
}

const count = (x) => (Number.isInteger(x) ? whole(x) : number(x));

function bounds(name, lot) {
  const spell = (x) => (/forecast/.test(name) && !Number.isNaN(x) ? whole(x) : number(x));
  const [lower, upper] = ["lower", "upper"].map((side) => spell(value(`${name}_${side}`, lot)));
  if (lower && upper) return `${lower} to ${upper}`;
  return lower ? `at least ${lower}` : upper && `at most ${upper}`;
}
