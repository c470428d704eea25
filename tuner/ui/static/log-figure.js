// The plot of step 1: the log, the model over it, and the cause of a refusal.

import {axis, colour, line, literal, stacked} from "./plots.js";

const LOOKS = {
  output: ["measured", "measured", {}, {width: 2.6}],
  setpoint: ["setpoint", "soft", {}, {width: 1, dash: "dot", shape: "hv"}],
  input: ["drive", "data", {showlegend: false}, {width: 1.2, shape: "hv"}],
  spare: ["disturbance", "data", {showlegend: false}, {width: 1.2, shape: "hv"}],
  column: ["", "data", {showlegend: false}, {width: 1.2}],
};

const sourcesOf = curves => [...new Set(curves.map(curve => curve.source))];

/** A part is a stretch of one experiment's time. */
export const canSelect = log => log.across === "time (s)" && sourcesOf(log.curves).length === 1;

/** The log's own rows, unless the model is of something else, or there is only a model. */
function curvesOf(log, records) {
  const isShown = record => log.curves.some(curve => curve.label === record.output_label && curve.source === record.source);
  if (records.every(isShown)) return log.curves;
  return records.flatMap(({source, time, ...record}) =>
    ["output", "input"].map(role => ({source, role, time, label: record[`${role}_label`], values: record[role] ?? []})));
}

/** Several experiments stand end to end. This gives where each starts. */
function starts(curves) {
  const lengths = sourcesOf(curves).map(source => [source, curves.find(curve => curve.source === source).time.at(-1)]);
  const room = 0.02 * lengths.reduce((sum, [, length]) => sum + length, 0);
  let next = 0;
  return new Map(lengths.map(([source, length]) => [source, (next += length + room) - length - room]));
}

export function logFigure(log, model, {part, drag, revision, width}) {
  const records = model?.records ?? [], isUsed = curve => curve.role !== "spare" || model?.inputs.includes(curve.label);
  const curves = curvesOf(log, records).filter(isUsed), from = starts(curves), rows = new Map();
  const row = (title, share) => rows.get(title) ?? rows.set(title, {title, share, traces: []}).get(title);
  const placed = (source, time) => time.map(each => each + from.get(source));
  for (const {source, label, role, time, values} of curves) {
    const [name, ...look] = LOOKS[role];
    row(label, role === "output" ? 2.6 : 1).traces.push(line(name, placed(source, time), values, ...look));
  }
  for (const {source, output_label, left_out, low, high, ...record} of records) {
    const time = placed(source, record.time), {traces} = row(output_label), bad = left_out.filter(each => each.value !== null);
    const band = {fill: "toself", fillcolor: colour("pale"), hoverinfo: "skip"};
    const crosses = {mode: "markers", text: bad.map(each => literal(each.reason)), marker: {symbol: "x", color: colour("bad")}};
    if (low.some((value, index) => value !== high[index])) {
      traces.unshift(line("other models that fit", [...time, ...time.toReversed()], [...low, ...high.toReversed()], "pale", band, {width: 0}));
    }
    traces.push(line("model", time, record.model, "ours", {}, {dash: "7px,4px", width: 1.8}));
    if (bad.length) traces.push(line("left out", placed(source, bad.map(each => each.time)), bad.map(each => each.value), "bad", crosses));
  }
  // Plotly offers to select only where there are markers.
  [...rows.values()][0]?.traces.push({x: [null], y: [null], mode: "markers", showlegend: false});

  const shade = ([x0, x1], paint, opacity) => ({type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, fillcolor: colour(paint), opacity, line: {width: 0}});
  const caption = (text, x) => ({text: literal(text), x, xanchor: "left", yref: "paper", y: 1, yanchor: "bottom", showarrow: false, font: {size: 11}});
  const refusal = model?.refusal, isOne = canSelect(log), hasPart = isOne && part.every(Number.isFinite);
  const names = from.size > 1 ? [...from] : [], letters = Math.floor(width / 9 / names.length);
  const shapes = [
    hasPart && shade(part, "ours", 0.1),
    isOne && refusal?.stretch && shade(refusal.stretch, "bad", 0.18),
    ...names.slice(1).map(([, x]) => ({type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: {color: colour("rule"), width: 1}})),
  ].filter(Boolean);
  const cause = refusal ? wrapped(`✕ ${refusal.cause}`, width / 8 - 16) : [], above = hasPart || names.length ? 18 : 4;
  const annotations = [
    refusal && {...caption("", 0), text: cause.join("<br>"), xref: "paper", yshift: above, align: "left", font: {color: colour("bad"), size: 13}},
    hasPart && caption("the part in use", part[0]),
    ...names.map(([source, x]) => caption(source.split(", ").at(-1).slice(0, letters), x)),
  ].filter(Boolean);
  const across = axis(log.across + (names.length ? ", one test after another" : ""), log.across.startsWith("frequency") ? {type: "log", dtick: 1} : {type: "linear"});
  // A chosen part fills the plot, with a little of the log on each side.
  if (hasPart) across.range = [1.1 * part[0] - 0.1 * part[1], 1.1 * part[1] - 0.1 * part[0]];
  return stacked([...rows.values()], across, {
    margin: {t: Math.max(26, above + 18 * cause.length + 6)}, shapes, annotations, selections: [], uirevision: revision, selectdirection: "h", dragmode: isOne ? drag : "zoom",
  });
}

const wrapped = (text, width) => text.match(new RegExp(`\\S.{0,${Math.round(width)}}(?=\\s|$)|\\S+`, "g")).map(literal);
