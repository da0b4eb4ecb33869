// Every string reaches the page through `element` or `visible`, as a text node. Nothing is parsed as HTML.

const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en-US");
const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;

/** Spells out control characters, and those that would reorder the words around them. */
function visible(text) {
  const spell = (letter) => `\\u${letter.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return String(text).replace(/[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, spell);
}

/** `element("p.muted", "text", child)`. Children that are null, false or empty are left out. */
function element(description, ...children) {
  const [tag, ...classes] = description.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes);
  return fill(made, ...children);
}

function fill(parent, ...children) {
  const wanted = children.flat().filter((child) => child || child === 0);
  parent.replaceChildren(...wanted.map((child) => (child instanceof Node ? child : visible(child))));
  return parent;
}

function table(headings, rows) {
  const row = (tag, cells) => element("tr", cells.map((cell) => element(tag, cell)));
  return element("table", row("th", headings), rows.map((cells) => row("td", cells)));
}

function button(text, onclick) {
  return Object.assign(element("button", text), { onclick });
}
