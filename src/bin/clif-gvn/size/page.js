"use strict";

const ROWS_AT_A_TIME = 200;
const byId = (id) => document.getElementById(id);
const report = JSON.parse(byId("data").textContent);
const functions = report.functions;

// The only way that strings reach the page: as text nodes, never as markup.
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

const numberFormat = new Intl.NumberFormat("en-US");
const number = (n) => numberFormat.format(n);
const sign = (n) => (n < 0 ? "\u2212" : n > 0 ? "+" : "");
const signed = (n) => sign(n) + number(Math.abs(n));
const percent = (n) => `${sign(n)}${Math.abs(n).toFixed(1)}%`;
const tone = (n) => (n < 0 ? "gain" : n > 0 ? "growth" : "quiet");
const count = (test) => functions.filter(test).length;

for (const f of functions) {
  f.change = f.bytes[2] - f.bytes[1];
  f.percent = (100 * f.change) / Math.max(f.bytes[1], 1);
}
const byChange = [...functions].sort((a, b) => a.change - b.change);
const detailed = byChange.filter((f) => f.detail);

function showTotals() {
  const promises = report.promises.map((promise) => `, assuming ${promise}`).join("");
  byId("setup").textContent = `${report.target.split(" ")[0]}, goal ${report.goal}${promises}`;
  byId("setup").title = report.target;

  const [none, speed, gvn] = [0, 1, 2].map((i) => functions.reduce((n, f) => n + f.bytes[i], 0));
  const card = (value, label, className) =>
    element("div", "", element("b", className, value), element("span", "quiet", label));
  byId("totals").append(
    card(percent((100 * (gvn - speed)) / Math.max(speed, 1)), "against speed", tone(gvn - speed)),
    card(number(gvn), "bytes with the pass"),
    card(number(speed), "bytes at opt_level=speed"),
    card(number(none), "bytes at opt_level=none"),
    card(
      number(functions.length),
      `functions, ${number(count((f) => f.change > 0))} larger`,
    ),
  );

  const fired = Object.entries(report.rewrites).filter(([, n]) => n > 0);
  byId("rewrites").textContent =
    fired.map(([name, n]) => `${name} ${number(n)}`).join(", ") || "None.";
}

// Each bar is [label, length, caption, class].
function showBars(chart, bars) {
  const longest = Math.max(1, ...bars.map(([, length]) => length));
  for (const [label, length, caption, className] of bars) {
    const bar = element("div", `bar ${className}`);
    bar.style.width = length ? `max(2px, ${(100 * length) / longest}%)` : "0";
    chart.append(element("div", "", label), bar, element("div", "", caption));
  }
}

function showCharts() {
  const bands = [[0, 2], [2, 5], [5, 10], [10, 25], [25, Infinity]];
  const band = (direction, word) => ([low, high]) => {
    const n = count((f) => direction * f.percent > low && direction * f.percent <= high);
    const range = high === Infinity ? `over ${low}%` : `${low}\u2013${high}%`;
    return [`${range} ${word}`, n, number(n), tone(direction)];
  };
  const same = count((f) => f.change === 0);
  showBars(byId("histogram"), [
    ...bands.map(band(-1, "smaller")).reverse(),
    ["the same size", same, number(same), "quiet"],
    ...bands.map(band(1, "larger")),
  ]);

  const growth = byChange.filter((f) => f.change > 0).slice(-4);
  const gains = byChange.filter((f) => f.change < 0).slice(0, 11 - growth.length);
  const bar = (f) => [nameOf(f), Math.abs(f.change), signed(f.change), tone(f.change)];
  showBars(byId("extremes"), [...gains, ...growth].map(bar));
  if (same === functions.length) byId("extremes").textContent = "No function changed size.";
}

// A function's name, as a link if the page has its IR.
function nameOf(f) {
  const node = element(f.detail ? "a" : "span", "", f.name);
  node.title = `${f.name} in ${f.file}`;
  if (f.detail) {
    node.href = "#detail";
    node.onclick = () => showDetail(detailed.indexOf(f));
  }
  return node;
}

const levels = ["none", "speed", "gvn"];
const figures = (title, field) =>
  levels.map((level, i) => ({ title: `${title} ${level}`, key: (f) => f[field][i], format: number }));
const columns = [
  { title: "Function", key: (f) => f.name },
  ...figures("IR", "insts"),
  ...figures("Bytes", "bytes"),
  { title: "Change", key: (f) => f.change, format: signed, toned: true },
  { title: "%", key: (f) => f.percent, format: percent, toned: true },
];
const view = { column: columns.at(-2), direction: 1, rows: [] };

function sortTable() {
  const { column, direction } = view;
  const wanted = byId("filter").value.toLowerCase();
  const compare = column.format
    ? (a, b) => a - b
    : new Intl.Collator("en", { numeric: true }).compare;
  view.rows = functions
    .filter((f) => `${f.name} ${f.file}`.toLowerCase().includes(wanted))
    .sort((a, b) => direction * compare(column.key(a), column.key(b)));
  for (const other of columns) {
    const order = direction > 0 ? "ascending" : "descending";
    other.header.setAttribute("aria-sort", other === column ? order : "none");
  }
  byId("functions").tBodies[0].replaceChildren();
  showMoreRows();
}

function showMoreRows() {
  const body = byId("functions").tBodies[0];
  const start = body.rows.length;
  for (const f of view.rows.slice(start, start + ROWS_AT_A_TIME)) {
    const cell = ({ key, format, toned }) =>
      element("td", toned && tone(f.change), format ? format(key(f)) : nameOf(f));
    body.append(element("tr", "", ...columns.map(cell)));
  }
  const left = view.rows.length - body.rows.length;
  byId("more").hidden = left === 0;
  byId("more").textContent = `Show more (${number(left)} left)`;
}

function showTable() {
  for (const column of columns) {
    const button = element("button", "", column.title);
    button.onclick = () => {
      view.direction = view.column === column ? -view.direction : 1;
      view.column = column;
      sortTable();
    };
    column.header = element("th", "", button);
    byId("functions").tHead.rows[0].append(column.header);
  }
  byId("filter").oninput = sortTable;
  byId("more").onclick = showMoreRows;
  sortTable();
}

// A listing's lines by block name. The declarations are under "".
function splitBlocks(lines) {
  const blocks = new Map([["", []]]);
  let name = "";
  for (const line of lines) {
    const header = /^block\d+/.exec(line);
    if (header) blocks.set((name = header[0]), []);
    if (line !== "}") blocks.get(name).push(line);
  }
  return blocks;
}

// One side of a block, with the lines that the other side lacks marked.
function blockCell(lines, others, mark) {
  // Source locations and type suffixes come and go without a change in meaning.
  const essence = (line) => line.replace(/^@\w+ /, "").replace(/\.[if]\d+(x\d+)?\b/, "");
  const kept = new Set(others.map(essence));
  const cell = element("td");
  lines.forEach((line, index) => {
    const className = `${index ? "inst" : ""} ${kept.has(essence(line)) ? "" : mark}`;
    cell.append(element("div", className, line));
  });
  if (lines[0]?.startsWith("function ") && lines.length > 1) {
    // Fold the declarations away under the signature.
    const summary = element("summary", "", lines[0]);
    cell.replaceChildren(element("details", "", summary, ...[...cell.children].slice(1)));
  }
  return cell;
}

const omission = ({ omitted }) => (omitted ? `\u2026 and ${number(omitted)} more lines` : "");

function showDetail(index) {
  const { before, after, remarks } = detailed[index].detail;
  byId("choice").selectedIndex = index;
  const [left, right] = [splitBlocks(before.lines), splitBlocks(after.lines)];
  const body = byId("listing").tBodies[0];
  body.replaceChildren();
  for (const name of new Set([...left.keys(), ...right.keys()])) {
    const [was, is] = [left.get(name) ?? [], right.get(name) ?? []];
    // A block past the end of a cut listing is not known to be missing from it.
    const removed = after.omitted && !right.has(name) ? "" : "removed";
    const added = before.omitted && !left.has(name) ? "" : "added";
    body.append(element("tr", "", blockCell(was, is, removed), blockCell(is, was, added)));
  }
  if (before.omitted || after.omitted) {
    const notes = [before, after].map((side) => element("td", "quiet", omission(side)));
    body.append(element("tr", "", ...notes));
  }
  byId("remarks").textContent = [...remarks.lines, omission(remarks)].join("\n").trim() || "None.";
}

function showDetails() {
  const label = (f) => `${f.name}: ${signed(f.change)} bytes (${percent(f.percent)})`;
  byId("choice").append(...detailed.map((f) => element("option", "", label(f))));
  byId("choice").onchange = (event) => showDetail(event.target.selectedIndex);
  showDetail(0);
}

showTotals();
showCharts();
showTable();
showDetails();
