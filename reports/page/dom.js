"use strict";

// The report's data, and the only ways in which any of it enters the page: as text nodes and attribute values.

const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

/** Shows what would be invisible, or would turn the text around it. */
const plain = text => String(text).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, c => "\\u{" + c.codePointAt(0).toString(16) + "}");

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) {
    if (child) node.append(child instanceof Node ? child : plain(child));
  }
  return node;
}

const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const number = n => n.toLocaleString("en");
const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
const clip = (text, n) => (text.length > n ? text.slice(0, n) + "…" : text);
const muted = (...text) => el("span", { class: "muted" }, text);
const code = text => text && el("code", {}, text);
const badge = (verdict, text = verdict) => el("span", { class: "badge " + verdict }, text);
const link = (to, attributes, ...text) => el("a", { href: "#" + new URLSearchParams(to), ...attributes }, text);
const row = (verdict, body, ...side) => el("div", { class: "row" }, badge(verdict), el("div", {}, body), el("div", { class: "side" }, side));
const roleName = role => (role === "client" ? role : role ? role + " function" : "no role");

/** A list of names and values, less those that have no value. */
const pairs = (...all) => el("dl", { class: "pairs" }, all.filter(p => p[1]).map(([name, value]) => [el("dt", {}, name), el("dd", {}, value)]));

/** Shows any number of items a page at a time, so that the document stays small. */
function paged(items, size, render) {
  const rows = el("div"), range = el("span", { "aria-live": "polite" }), whole = el("div", {}, rows);
  let start = 0;
  const within = step => start + step >= 0 && start + step < items.length;
  const turner = (text, step) => el("button", { type: "button", click() {
    if (!within(step)) return;
    start += step;
    show();
    this.scrollIntoView({ block: "nearest" });
  } }, text);
  const back = turner("Previous", -size), on = turner("Next", size);
  function show() {
    rows.replaceChildren(el("div", {}, items.slice(start, start + size).map(item => render(item))));
    range.textContent = `${number(start + 1)} to ${number(Math.min(start + size, items.length))} of ${number(items.length)}`;
    back.setAttribute("aria-disabled", !within(-size));
    on.setAttribute("aria-disabled", !within(size));
  }
  show();
  if (items.length > size) whole.append(el("div", { class: "pager" }, range, back, on));
  return whole;
}

/** Returns a function that gives the items which have a key. */
function indexed(items, keysOf) {
  const index = new Map();
  for (const item of items) {
    for (const key of keysOf(item)) {
      if (index.has(key)) index.get(key).push(item);
      else index.set(key, [item]);
    }
  }
  return key => index.get(key) ?? [];
}

