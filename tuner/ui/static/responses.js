// The responses of every design in sight, a plot for each kind of scenario.

import {$, make} from "./dom.js";
import {axis, colour, draw, line, stacked} from "./plots.js";

const OTHERS = "on other models";
const LOOKS = {
  new: ["ours", {width: 2.6}],
  now: ["now", {dash: "6px,3px"}],
  edited: ["edited", {width: 2.6, dash: "10px,3px,2px,3px"}],
  [OTHERS]: ["pale", {width: 1}],
};
const PIN_DASHES = ["2px,3px", "12px,5px", "4px,6px", "8px,3px,2px,3px,2px,3px"];

/** While the slider moves, axes only grow. If they followed, every design would look alike. */
let frames = {}, revision = 0;

export function releaseFrames() {
  frames = {};
  revision += 1;
}

function framed(key, values, room) {
  const [low, high] = (frames[key] = values.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], frames[key] ?? [Infinity, -Infinity]));
  return [low - room * (high - low), high + room * (high - low)];
}

export function drawResponses(tuned, edited, pins) {
  const plots = $("panels").children;
  while (plots.length < tuned.panels.length) $("panels").append(make("div", {className: "plot"}));
  [...plots].forEach((element, index) => {
    const panel = tuned.panels[index];
    element.hidden = !panel;
    element.classList.toggle("alone", index % 2 === 0 && index === tuned.panels.length - 1);
    if (!panel) return;
    element.ariaLabel = panel.title;
    draw(element, () => figure(panel, tuned.filled, edited, pins));
  });
}

/** As one curve with gaps, which is quicker to draw. */
const joined = responses => Object.fromEntries([
  ["label", responses[0].label],
  ...["time", "measured", "output"].map(series => [series, responses.flatMap(each => [...each[series], NaN])]),
]);

function figure(panel, {limits, tolerance}, edited, pins) {
  const closeUp = $("close-up").checked;
  const within = side => side?.panels.find(each => each.goal === panel.goal)?.responses ?? [];
  const others = panel.responses.filter(each => each.label === OTHERS);
  const own = [...(others.length ? [joined(others)] : []), ...panel.responses.filter(each => each.label !== OTHERS), ...within(edited)];
  const curves = [
    ...own.map(each => ({...each, look: LOOKS[each.label] ?? (each.label === panel.responses[0].label ? LOOKS.new : LOOKS.now)})),
    ...pins.flatMap(pin => within(pin).map(each => ({...each, label: pin.name, look: [`pin-${pin.slot}`, {dash: PIN_DASHES[pin.slot]}]}))),
  ].sort((a, b) => (a.look[1].width ?? 2) - (b.look[1].width ?? 2));
  const traces = (series, more = {}) => curves.map(({label, time, look: [paint, shape], ...each}) =>
    line(label, time, each[series], paint, {hoverinfo: label === OTHERS ? "skip" : "all"}, {...shape, ...more}));

  // An edit may run away. It widens the frame a little, and only for as long as it lasts.
  const steady = [...others, ...curves.filter(each => each.label !== "edited" && each.label !== OTHERS)], wild = curves.filter(each => each.label === "edited");
  const range = (series, room) => {
    const [low, high] = framed(`${panel.goal} ${series}`, steady.flatMap(each => each[series]), room), span = high - low;
    const seen = wild.flatMap(each => each[series]);
    return [Math.max(Math.min(low, ...seen), low - span), Math.min(Math.max(high, ...seen), high + span)];
  };
  const time = range("time", 0), leaders = panel.responses.filter(each => each.label === panel.responses[0].label);
  const held = ({time: times, setpoint}) => line("setpoint", [...times, time[1]], [...setpoint, setpoint.at(-1)], "soft", {hoverinfo: "skip"}, {width: 1});
  const target = leaders[0].setpoint.at(-1), isMove = panel.goal === "setpoint" && leaders.length === 1;
  const beyond = Math.max(...steady.flatMap(each => each.measured.map(value => (value - target) * Math.sign(target - each.measured[0]))));
  const reach = Math.max(4 * tolerance, 1.2 * beyond), across = {xref: "paper", x0: 0, x1: 1};
  const shapes = [
    ...(limits ?? []).map(y => ({type: "line", ...across, yref: "y2", y0: y, y1: y, line: {color: colour("bad"), width: 1, dash: "dot"}})),
    ...(isMove ? [{type: "rect", ...across, y0: target - tolerance, y1: target + tolerance, fillcolor: colour("good"), opacity: 0.14, line: {width: 0}}] : []),
  ];
  return stacked([
    {title: panel.measured, share: 2, traces: [...leaders.map(held), ...traces("measured")], range: closeUp && isMove ? [target - reach, target + reach] : range("measured", 0.06)},
    {title: panel.drive, share: 1, traces: traces("output", {shape: "hv", width: 1.2}), range: range("output", 0.08)},
  ], axis("time (s)", {range: time, exponentformat: time[1] < 0.01 ? "SI" : "none"}), {title: panel.title, shapes, uirevision: `${revision} ${closeUp}`});
}
