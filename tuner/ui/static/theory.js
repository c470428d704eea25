// One step further in: margins, the loop in frequency, and the front.

import {Channel} from "./api.js";
import {$, failure, pairs, table} from "./dom.js";
import {brief} from "./fields.js";
import {axis, colour, draw, line, on, stacked} from "./plots.js";
import {aboutGains, aboutTuning, save, state} from "./state.js";
import {choosePoint, result} from "./tune.js";

const analyses = new Channel("Working out the margins"), fronts = new Channel("Tuning for each trade-off");
let traced = null;

export function start() {
  $("theory").open = Boolean(state.theory);
  $("theory").ontoggle = () => {
    state.theory = $("theory").open;
    save();
    refresh();
  };
  document.addEventListener("design", refresh);
  $("trace-front").onclick = traceFront;
  on($("front"), "plotly_click", ({points: [{customdata: point}]}) =>
    choosePoint(point.limit, point.share < 1 ? brief(1.001 * point.noise_gain) : null));
}

/** What a front depends on: all that is asked, but for the two limits that it varies. */
function job() {
  const {options: {ms, max_noise_gain, ...others}, ...sources} = aboutTuning();
  return JSON.stringify([sources, others]);
}

async function refresh() {
  analyses.drop();
  if (!$("theory").open || !result()) return;
  if (traced !== job()) {
    fronts.drop();
    $("front").hidden = true;
  }
  try {
    const found = await analyses.ask("theory", aboutGains());
    if (!found) return;
    $("theory-verdict").replaceChildren();
    $("theory-body").hidden = false;
    $("margins").replaceChildren(table(found.table));
    $("tuning-rows").replaceChildren(...pairs(found.rows));
    $("nyquist-note").textContent = found.note;
    $("surfaces").hidden = !found.surfaces;
    if (found.surfaces) $("surfaces").src = found.surfaces;
    draw($("bode"), () => bode(found));
    draw($("nyquist"), () => nyquist(found));
  } catch (error) {
    $("theory-body").hidden = true;
    failure($("theory-verdict"), error, refresh);
  }
}

const loops = (found, x, y) => found.loops.map((loop, index) => index
  ? line("on other models", loop[x], loop[y], "pale", {hoverinfo: "skip", showlegend: index === 1 && y !== "phase"}, {width: 1, shape: "spline"})
  : line("open loop", loop[x], loop[y], "ours", {}, {shape: "spline"})).toReversed();

function bode(found) {
  const level = (yref, y) => ({type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line: {color: colour("bad"), width: 1, dash: "dot"}});
  return stacked([
    {title: "gain", share: 1, type: "log", dtick: 1, range: [-2.2, 2.2], traces: loops(found, "hertz", "gain")},
    {title: "phase (°)", share: 1, dtick: 90, range: [-365, 5], traces: loops(found, "hertz", "phase")},
  ], axis("frequency (Hz)", {type: "log", dtick: 1}), {title: "Bode plot", shapes: [level("y", 1), level("y2", -180)]});
}

function nyquist(found) {
  const radius = 1 / found.ms;
  const circle = {type: "circle", x0: -1 - radius, x1: radius - 1, y0: -radius, y1: radius, fillcolor: colour("bad"), opacity: 0.14, line: {width: 0}};
  const cross = {x: [-1], y: [0], mode: "markers", name: `in the disc, Ms is over ${found.ms}`, marker: {symbol: "cross", size: 10, color: colour("bad")}};
  return {
    traces: [...loops(found, "real", "imaginary"), cross],
    layout: {title: "Nyquist plot", shapes: [circle], xaxis: axis("real", {range: [-2.6, 1]}), yaxis: axis("imaginary", {range: [-2.1, 1.1], scaleanchor: "x"})},
  };
}

async function traceFront() {
  try {
    traced = job();
    const points = await fronts.ask("front", aboutTuning());
    if (!points) return;
    $("front").hidden = false;
    draw($("front"), () => ({
      traces: [...Map.groupBy(points, point => point.share)].map(([share, own], index) =>
        line(share < 1 ? `${100 * share}% of its noise` : "fastest", own.map(point => point.ms), own.map(point => point.iae),
          ["ours", "pin-0", "pin-1"][index % 3], {mode: "lines+markers", customdata: own, marker: {size: 10, symbol: index}})),
      layout: {title: "Click a point to tune for it", xaxis: axis("Ms: less forgives more"), yaxis: axis("error (IAE), relative")},
    }));
  } catch (error) {
    failure($("theory-verdict"), error, traceFront);
  }
}
