"use strict";
const PAGE_SIZE = 25;
const LABEL_WIDTH = 250, PLOT_WIDTH = 820, TICK_WIDTH = 62;
const LABEL_CHARS = 18, ROW_HEIGHT = 26, LANE_GAP = 5, TOP = 22;
const UNITS = [[86400, "d"], [3600, "h"], [60, "m"], [1, "s"], [1e-3, "ms"], [1e-6, "\u00b5s"], [0, "ns"]];

const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const count = number => number.toLocaleString("en");

// Children that are strings become text nodes, so users' text is never parsed.
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.filter(Boolean));
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function offset(seconds) {
  if (!seconds) return "same time";
  const [size, unit] = UNITS.find(([least]) => Math.abs(seconds) >= least);
  return (seconds < 0 ? "\u2212" : "+") + Number((Math.abs(seconds) / (size || 1e-9)).toPrecision(3)) + unit;
}

function label(text, attributes, chars = LABEL_CHARS) {
  const short = text.length > chars ? text.slice(0, chars - 1) + "\u2026" : text;
  return svg("text", attributes, short, short !== text && svg("title", {}, text));
}

const isSameValue = (cell, other) => Array.isArray(other) && other[0] === cell[0];

// One box for as long as the value lasts.
function drawValue(cells, first, edges, y) {
  let end = first + 1;
  while (isSameValue(cells[first], cells[end])) end++;
  const x = edges[first], width = edges[end] - x;
  return [
    svg("rect", {class: "value", x, y: y - 9, width, height: 18}),
    label(cells[first][0], {class: "holds", x: x + 14, y: y + 4}, Math.max(1, Math.floor((width - 16) / 7))),
  ];
}

// `edges` holds the left end, the x of each instant, and the right end.
function drawCells(cells, edges, y) {
  return cells.flatMap((cell, index) => {
    const [x1, x2] = [edges[index], edges[index + 1]];
    if (cell === "-") return [];
    if (Array.isArray(cell)) return isSameValue(cell, cells[index - 1]) ? [] : drawValue(cells, index, edges, y);
    if (cell === 1) return svg("rect", {class: "true", x: x1, y: y - 6, width: x2 - x1, height: 12});
    const line = svg("line", {class: cell === "?" ? "unknown" : "false", x1, x2, y1: y, y2: y});
    return cell === "!" ? [line, svg("path", {class: "pulse", d: `M${x1 - 7} ${y}l7 -7l7 7l-7 7z`})] : line;
  });
}

function drawTimeline(violation) {
  const {names} = data.rules[violation.rule], offsets = violation.offsets_s;
  const step = Math.min(140, Math.floor(PLOT_WIDTH / (offsets.length + 1)));
  const isLabelled = index => (index - violation.verdict) % Math.ceil(TICK_WIDTH / step) === 0;
  const edges = Array.from({length: offsets.length + 2}, (_, index) => LABEL_WIDTH + index * step);
  const width = edges.at(-1), verdictX = edges[violation.verdict + 1];
  const lanes = [], rows = [];
  let y = TOP;
  for (const node of new Set(violation.rows.map(([index]) => names[index][0]))) {
    const own = violation.rows.filter(([index]) => names[index][0] === node);
    const band = svg("rect", {class: "lane", x: 0, y, width, height: own.length * ROW_HEIGHT, rx: 4});
    lanes.push(band, label(node, {class: "node", x: 8, y: y + 17}, 14));
    for (const [index, isDeciding, cells] of own) {
      const middle = y + ROW_HEIGHT / 2;
      const ring = isDeciding && svg("circle", {class: "deciding", cx: verdictX, cy: middle, r: 11});
      const name = label(names[index][1], {class: "name", x: LABEL_WIDTH - 8, y: y + 17, "text-anchor": "end"});
      rows.push(svg("g", {class: "row"}, name, ...drawCells(cells, edges, middle), ring));
      y += ROW_HEIGHT;
    }
    y += LANE_GAP;
  }
  const ticks = offsets.flatMap((seconds, index) => {
    const x = edges[index + 1], isVerdict = index === violation.verdict;
    return [
      svg("line", {class: isVerdict ? "verdict" : "grid", x1: x, x2: x, y1: TOP - 4, y2: y}),
      isLabelled(index) &&
        svg("text", {class: isVerdict ? "tick bad" : "tick", x, y: 12}, isVerdict ? "violated" : offset(seconds)),
    ];
  });
  const cut = violation.cut && svg("text", {class: "tick", x: LABEL_WIDTH / 2, y: 12}, "earlier changes are left out");
  const attributes = {width, height: y, role: "img", "aria-label": "Timeline"};
  return svg("svg", attributes, ...lanes, ...ticks, ...rows, cut);
}

function drawViolation(violation) {
  const rule = data.rules[violation.rule], hidden = violation.hidden;
  const key = violation.key !== null && html("span", {}, " for key ", html("bdi", {class: "key"}, violation.key));
  return html("article", {},
    html("h3", {}, html("bdi", {}, rule.name), key, ` at ${violation.time}`, !violation.certain && " (not certain)"),
    html("p", {class: "quiet"}, rule.description || html("code", {}, rule.formula)),
    html("div", {class: "wide"}, drawTimeline(violation)),
    hidden && html("p", {class: "quiet"}, `${hidden} more propositions are left out.`),
    html("pre", {}, violation.steps.map(step => step.trim()).join("\n")),
    violation.traces.length && html("p", {}, "Traces: ", html("code", {}, violation.traces.join(" "))));
}

function drawRule(rule, number) {
  const drawn = data.violations.filter(violation => violation.rule === number).length;
  const about = html("td", {},
    html("b", {}, rule.name),
    rule.description && html("p", {}, rule.description),
    html("p", {class: "quiet"}, html("code", {}, rule.formula)),
    drawn < rule.violated && html("p", {class: "bad"}, `Only the first ${count(drawn)} violations are drawn.`));
  return html("tr", {}, about,
    html("td", {}, rule.keys === null ? "\u2013" : count(rule.keys)),
    html("td", rule.violated ? {class: "bad"} : {}, count(rule.violated)),
    html("td", {}, count(rule.inconclusive)),
    html("td", {}, count(rule.satisfied)));
}

function show(page) {
  const rule = byId("rule").value, key = byId("key").value.trim();
  const found = data.violations.filter(v => (rule === "" || v.rule === Number(rule)) && (v.key ?? "").includes(key));
  found.sort((a, b) => (b.key === key) - (a.key === key));  // The key itself comes before those that contain it.
  const pages = Math.max(1, Math.ceil(found.length / PAGE_SIZE));
  page = Math.min(Math.max(1, Math.floor(page) || 1), pages);
  const first = (page - 1) * PAGE_SIZE, shown = found.slice(first, first + PAGE_SIZE);
  Object.assign(byId("page"), {value: page, max: pages});
  byId("previous").disabled = page === 1;
  byId("next").disabled = page === pages;
  byId("range").textContent =
    found.length ? `${count(first + 1)} to ${count(first + shown.length)} of ${count(found.length)}` : "None matches";
  byId("violations").replaceChildren(...shown.map(drawViolation));
  if (byId("browser").getBoundingClientRect().top < 0) byId("browser").scrollIntoView();
}

byId("title").textContent = data.title;
byId("warnings").append(...data.warnings.map(text => html("li", {}, text)));
byId("rules").append(...data.rules.map(drawRule));
byId("rule").append(...data.rules.map((rule, number) => html("option", {value: number}, rule.name)));
byId("browser").hidden = !data.violations.length;
byId("clean").hidden = data.violations.length > 0;
byId("rule").onchange = byId("key").oninput = () => show(1);
byId("page").onchange = () => show(byId("page").valueAsNumber);
byId("previous").onclick = () => show(byId("page").valueAsNumber - 1);
byId("next").onclick = () => show(byId("page").valueAsNumber + 1);
show(1);
