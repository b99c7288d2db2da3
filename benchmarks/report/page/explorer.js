// The pickers, and the ranking, map and curves that follow them. Names only ever go in as text.

const PICKERS = ["setup", "track", "feeder", "noise_level", "observability", "samples"];
const AXES = { noise_level: "Noise", observability: "Observability", samples: "Samples" };
const POOLED = ["feeder", "noise_level", "samples"]; // fully and partly metered never are
const SYMBOLS = {
  o: ["circle", "●"], s: ["square", "■"], D: ["diamond", "◆"], "^": ["triangle-up", "▲"],
  v: ["triangle-down", "▼"], P: ["cross", "✚"], X: ["x", "✖"], "*": ["star", "★"],
  h: ["hexagon", "⬢"], "<": ["triangle-left", "◀"], ">": ["triangle-right", "▶"],
};

const byId = (id) => document.getElementById(id);
const methodName = (row) => data.names.method[row.method] + (row.outside ? " †" : "");
const choice = { feeder: null, noise_level: null, samples: null, score: USUAL };

function element(tag, content = [], properties = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...[content].flat());
  return made;
}

function label(name, value) {
  if (value === null) return "all";
  if (name in data.names) return data.names[name][value];
  return name === "observability" ? `${Number((100 * value).toPrecision(6))}%` : String(value);
}

// A picker offers only what those before it leave, so every choice has cells.
function fillPickers() {
  const above = {};
  for (const name of PICKERS) {
    const values = distinct(matching(above), name);
    if (name === "observability") values.reverse();
    if (name === "track") values.sort(blindFirst);
    if (POOLED.includes(name) && values.length > 1) values.unshift(null);
    if (POOLED.includes(name) && values.length === 1) fill(name, [[null, label(name, values[0])]]);
    else fill(name, values.map((value) => [value, label(name, value)]));
    above[name] = choice[name];
  }
  const usual = SCORES[scoreOf({ score: USUAL }, matching(above))].short;
  const others = data.scored[choice.setup][choice.track].map((key) => [key, SCORES[key].name]);
  fill("score", [[USUAL, `The usual: ${usual}`], ...others]);
}

function blindFirst(a, b) {
  return data.first[b] - data.first[a] || data.names.track[a].localeCompare(data.names.track[b]);
}

function fill(name, options) {
  if (!options.some(([value]) => value === choice[name])) choice[name] = options[0][0];
  byId(name).replaceChildren(...options.map(([value, text]) =>
    new Option(text, JSON.stringify(value), false, value === choice[name])));
}

function showRanking(rows, score, some) {
  const best = winners(rows, score);
  const next = rows[best.length];
  let answer = rows.length ? "No method gives a usable answer here." : "This case has no such score.";
  if (best.length) {
    const count = rows[0].scenarios;
    const verb = best.length > 1 ? "tie" : next ? "is best" : "is the only method";
    answer = `${best.map(methodName).join(" and ")} ${verb}, at ${shown(best[0].value, score)}`;
    answer += rows[0].paired ? ` over ${count} scenario${count > 1 ? "s" : ""}.` : ".";
    if (next) answer += ` Next is ${methodName(next)}, at ${shown(next.value, score)}.`;
  }
  if (rows.some((row) => !row.paired)) answer += " They ran different scenarios, so the order says little.";
  const own = score === "voltage_error" ? trueVoltageError(some) : null;
  if (own !== null) answer += ` The true network itself has ${shown(own, score)}.`;
  byId("answer").textContent = answer;

  const { caveat, isError } = SCORES[score];
  const withJaccard = isError && caveat !== "" && rows.some((row) => row.jaccard !== null);
  byId("caveat").textContent = withJaccard ? caveat : "";
  const headings = [
    "Rank", "Method", SCORES[score].short, ...(withJaccard ? ["Jaccard"] : []),
    "Over the seeds", "Seconds", "Also given", "† Outside its paper's assumptions",
  ];
  const texts = (row) => [
    String(row.rank),
    methodName(row),
    shown(row.value, score),
    ...(withJaccard ? [row.jaccard === null ? "-" : shown(row.jaccard, "jaccard")] : []),
    row.seeds ? row.seeds.map((value) => shown(value, score)).join(" to ") : "-",
    row.seconds === null ? "-" : row.seconds.toFixed(2),
    data.methods[row.method].given,
    row.outside || "-",
  ];
  byId("ranking").replaceChildren(
    element("thead", element("tr", headings.map((text) => element("th", text, { scope: "col" })))),
    element("tbody", rows.map((row) => element("tr", texts(row).map((text) => element("td", text))))),
  );
}

function showMap() {
  const open = { ...choice, noise_level: null, observability: null };
  const some = matching(open);
  const levels = distinct(some, "noise_level");
  const headings = levels.map((level) => element("th", `noise ${level}`, { scope: "col" }));
  const rows = distinct(some, "observability").reverse().map((observability) => element("tr", [
    element("th", `${label("observability", observability)} metered`, { scope: "row" }),
    ...levels.map((noise_level) => element("td", square({ ...open, noise_level, observability }))),
  ]));
  byId("map").replaceChildren(
    element("thead", element("tr", [element("td"), ...headings])), element("tbody", rows));
}

function square(there) {
  const some = matching(there);
  if (!some.length) return "-";
  const score = scoreOf(there, some);
  const rows = ranking(some, score);
  if (!rows.length) return "-";
  const best = winners(rows, score);
  const title = best.length > 2 ? `${best.length} tie` : best.map(methodName).join(" = ") || "none";
  const figure = element("small", `${SCORES[score].short} ${shown(rows[0].value, score)}`);
  const id = `square-${there.noise_level}-${there.observability}`;
  const button = element("button", [title, figure], { type: "button", id });
  button.style.background = best.length === 1 ? `${data.methods[best[0].method].color}44` : "#eceef0";
  const chosen = ["noise_level", "observability"].every((name) => there[name] === choice[name]);
  button.setAttribute("aria-pressed", chosen);
  button.addEventListener("click", () => {
    Object.assign(choice, there);
    update();
    byId(id).focus();
  });
  return button;
}

function showCurves(rows) {
  const values = (axis) => distinct(matching({ ...choice, [axis]: null }), axis);
  const axes = window.Plotly ? Object.keys(AXES).filter((axis) => values(axis).length > 1) : [];
  for (const old of byId("curves").children) Plotly.purge(old);
  byId("curves").replaceChildren(...axes.map((axis) => element("div", [], { id: `over-${axis}` })));
  byId("curves-heading").hidden = byId("key").hidden = !axes.length;
  byId("key").replaceChildren(...rows.map((row) => {
    const { color, marker, linestyle } = data.methods[row.method];
    const symbol = element("i", (linestyle ? "╌" : "") + SYMBOLS[marker][1], { ariaHidden: "true" });
    symbol.style.color = color;
    return element("span", [symbol, methodName(row)]);
  }));
  for (const axis of axes) {
    // One curve has one score: the usual one is that of its least metered point.
    const least = matching({ ...choice, [axis]: values(axis)[0] });
    plot(axis, values(axis), rows, scoreOf(choice, least));
  }
}

function plot(axis, values, rows, score) {
  const { isError, short } = SCORES[score];
  const points = values.map((value) => ranking(matching({ ...choice, [axis]: value }), score));
  const gap = Math.min(0.06, 0.25 / rows.length); // sideways, so that equal curves all show
  const traces = rows.map((row, k) => {
    const { color, marker, linestyle } = data.methods[row.method];
    const own = points.map((there) => there.find((other) => other.method === row.method)?.value);
    const name = element("span", methodName(row)).innerHTML; // Plotly reads tags in its texts
    return {
      x: values.map((_, at) => at + gap * (k - (rows.length - 1) / 2)),
      y: own.map((value) => (value === undefined ? null : isError ? 100 * value : value)),
      hovertext: own.map((value) => (value === undefined ? "" : `${name}: ${shown(value, score)}`)),
      hoverinfo: "text",
      mode: "lines+markers",
      line: { color, width: 1.8, dash: linestyle ? "dash" : "solid" },
      marker: { color, size: 8, symbol: SYMBOLS[marker][0] + (linestyle ? "-open" : "") },
    };
  });
  const ticks = { tickvals: values.map((_, at) => at), ticktext: values.map((v) => label(axis, v)) };
  const decades = [0.01, 0.1, 1, 10, 100];
  const scale = isError
    ? { type: "log", range: [-2.2, 2.2], tickvals: decades, ticktext: decades.map((v) => `${v}%`) }
    : { range: [-0.05, 1.05] };
  const layout = {
    showlegend: false,
    dragmode: false,
    margin: { l: 65, r: 10, t: 10, b: 45 },
    font: { family: "system-ui, sans-serif" },
    xaxis: { title: { text: AXES[axis] }, zeroline: false, fixedrange: true, ...ticks },
    yaxis: { title: { text: short }, zeroline: false, fixedrange: true, ...scale },
  };
  const place = byId(`over-${axis}`);
  Object.assign(place, { role: "img", ariaLabel: `${short} over ${AXES[axis].toLowerCase()}` });
  Plotly.newPlot(place, traces, layout, { displayModeBar: false, responsive: true });
}

function update() {
  fillPickers();
  const some = matching(choice);
  const score = scoreOf(choice, some);
  const rows = ranking(some, score);
  byId("settings").textContent = data.details[choice.setup];
  showRanking(rows, score, some);
  showMap();
  showCurves(rows);
}

async function unpackPlotly() {
  const packed = Uint8Array.from(atob(byId("plotly").textContent), (letter) => letter.charCodeAt(0));
  const unpacked = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
  document.head.append(element("script", await new Response(unpacked).text()));
}

byId("pickers").addEventListener("change", ({ target }) => {
  choice[target.id] = JSON.parse(target.value);
  update();
});
byId("explorer").hidden = false;
update();
unpackPlotly().then(update);
