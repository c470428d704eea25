// What all plots share: the look, the keys, and rows of axes over one time axis.

const redraws = new Map(), frames = new Map();

export const colour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Plotly reads some tags in its text, and a column's name must stay text. */
export const literal = text => text.replace(/[&<>]/g, sign => ({"&": "&amp;", "<": "&lt;", ">": "&gt;"})[sign]);

export const line = (name, x, y, paint, more = {}, shape = {}) => ({
  x, y, name: literal(name), legendgroup: name, mode: "lines", line: {color: colour(paint), width: 2, ...shape}, ...more,
});

export const axis = (title, more = {}) => ({
  title: {text: literal(title), standoff: 8, font: {size: 12}}, gridcolor: colour("grid"), linecolor: colour("rule"),
  zeroline: false, automargin: true, hoverformat: ".5~g", exponentformat: "none", ...more,
});

/** A name's start and its unit say most, so a long one loses its middle. */
const shortened = (text, most) => (text.length > most + 1 ? `${text.slice(0, Math.ceil(0.6 * most))}…${text.slice(-Math.floor(0.4 * most))}` : text);

/** `rows` are {title, share, traces, ...more of that axis}, from the top. */
export function stacked(rows, x, layout = {}) {
  const total = rows.reduce((sum, row) => sum + row.share, 0), named = new Set(), traces = [];
  const gap = Math.min(0.04, 0.2 / rows.length);
  let top = 1;
  rows.forEach(({title, share, traces: own, ...more}, index) => {
    const suffix = index ? index + 1 : "", bottom = Math.max(top - share / total, 0);
    layout[`yaxis${suffix}`] = axis(shortened(title, Math.max(rows.length > 3 ? 12 : 16, 50 * share / total)), {domain: [bottom + (index < rows.length - 1 ? gap : 0), top], fixedrange: true, ...more});
    for (const trace of own) {
      traces.push({...trace, yaxis: `y${suffix}`, showlegend: trace.showlegend ?? !named.has(trace.name)});
      named.add(trace.name);
    }
    top = bottom;
  });
  return {traces, layout: {hovermode: "x unified", ...layout, xaxis: {...x, anchor: rows.length > 1 ? `y${rows.length}` : "y"}}};
}

/** `figure` is called again when the colours change, or when the plot comes into sight. */
export function draw(element, figure) {
  if (!redraws.has(element)) prepare(element);
  redraws.set(element, figure);
  if (!element.offsetWidth) return;
  const {traces, layout} = figure(), title = layout.title;
  element.dataset.width = element.offsetWidth;
  frames.set(element, Object.fromEntries(Object.entries(layout).filter(([key, own]) => key.startsWith("yaxis") && own.fixedrange && own.type !== "log").map(([key, own]) => [key, own.range?.slice()])));
  Plotly.react(element, traces, {
    width: element.offsetWidth,
    height: element.offsetHeight,
    font: {family: "system-ui, sans-serif", size: 12, color: colour("soft")},
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    hoverlabel: {bgcolor: colour("card"), bordercolor: colour("rule"), font: {color: colour("ink")}},
    modebar: {bgcolor: colour("card"), color: colour("soft"), activecolor: colour("ours")},
    legend: {orientation: "h", x: 0, yref: "container", y: 0, yanchor: "bottom", tracegroupgap: 0},
    ...layout,
    margin: {l: 56, r: 8, t: title ? 36 : 26, b: 72, ...layout.margin},
    // On a touch screen a drag must scroll the page, until a button of the plot says otherwise.
    ...(matchMedia("(pointer: coarse)").matches && {dragmode: false}),
    title: title && {text: literal(title), x: 0, xref: "container", y: 1, yref: "paper", yanchor: "bottom", pad: {b: 10}, font: {size: element.offsetWidth < 360 ? 13 : 14, color: colour("ink")}},
  }, {displaylogo: false, showTips: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d"]]});
  rescale(element);
  element.dispatchEvent(new Event("drawn"));
}

/** Fit each row's vertical axis to what is in view. With everything in view, it gets its own frame back. */
function rescale(element) {
  const {xaxis} = element.layout, [from, to] = xaxis.range ?? [], changes = {};
  const isClose = xaxis.type !== "log" && element.data.some(({x, yaxis}) => yaxis && x[0] !== null && (x[0] < from || x.at(-1) > to));
  if (!isClose && !element.dataset.isClose) return;
  element.dataset.isClose = isClose ? "yes" : "";
  for (const [key, frame] of Object.entries(frames.get(element))) {
    let low = Infinity, high = -Infinity;
    for (const {x, y} of element.data.filter(trace => isClose && trace.yaxis === key.replace("axis", ""))) {
      // A line that is in view may have its ends out of it.
      y.forEach((value, at) => {
        if (Number.isFinite(value) && (x[at + 1] ?? x[at]) >= from && (x[at - 1] ?? x[at]) <= to) [low, high] = [Math.min(low, value), Math.max(high, value)];
      });
    }
    const room = 0.06 * (high - low || Math.abs(high) || 1), range = low <= high ? [low - room, high + room] : frame;
    Object.assign(changes, range ? {[`${key}.range`]: range} : {[`${key}.autorange`]: true});
  }
  Plotly.relayout(element, changes);
}

/** Plotly's own events exist only once it has drawn. */
export function on(element, name, handler) {
  element.addEventListener("drawn", () => element.on(name, handler), {once: true});
}

function prepare(element) {
  Object.assign(element, {tabIndex: 0, role: "figure", onkeydown: event => zoomByKey(element, event)});
  on(element, "plotly_relayout", change => Object.keys(change).some(key => key.startsWith("xaxis")) && rescale(element));
  element.setAttribute("aria-keyshortcuts", "+ - ArrowLeft ArrowRight 0");
  new ResizeObserver(() => {
    if (element.offsetWidth !== Number(element.dataset.width)) draw(element, redraws.get(element));
    element.dataset.width = element.offsetWidth;
  }).observe(element);
}

function zoomByKey(element, event) {
  const change = {"+": [0.25, -0.25], "=": [0.25, -0.25], "-": [-0.5, 0.5], ArrowLeft: [-0.2, -0.2], ArrowRight: [0.2, 0.2]}[event.key];
  if (event.ctrlKey || event.metaKey || event.altKey || !(change || event.key === "0")) return;
  event.preventDefault();
  const range = element.layout.xaxis.range, span = range[1] - range[0];
  Plotly.relayout(element, change
    ? {"xaxis.range[0]": range[0] + span * change[0], "xaxis.range[1]": range[1] + span * change[1]}
    : {"xaxis.autorange": true});
}

matchMedia("(prefers-color-scheme: dark)").onchange = () => redraws.forEach((figure, element) => draw(element, figure));
