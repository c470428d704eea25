// The rig, live. A run lasts only while its request is open, so closing the page stops it.

import {Channel, get, post} from "./api.js";
import {$, button, download, failure, make, show, table, verdict, waiting, whatToPaste} from "./dom.js";
import {axis, draw, line, stacked} from "./plots.js";
import {Fields, aboutGains, begin, save, state} from "./state.js";
import {title} from "./titles.js";
import {result} from "./tune.js";

const MOST_POINTS = 4000, FRAME_MS = 120, CONFIRM_MS = 3000;
const fields = new Fields("rig-form"), runs = new Channel();
let offers, running = false, elsewhere = false, stride = 1, count = 0, painted = 0;

export async function start() {
  state.rig = {samples: [], news: [], ...state.rig};
  fields.restore();
  fields.onChange(name => (name === "port" ? suggest() : showButtons()));
  for (const each of fields.form.querySelectorAll("[data-action]")) each.onclick = () => run(each.dataset.action);
  $("stop").onclick = stop;
  document.addEventListener("keydown", ({key}) => key === "Escape" && !$("stop").hidden && stop());
  document.addEventListener("design", showButtons);
  document.addEventListener("step", ({detail}) => detail === "rig" && !running && listPorts().catch(() => {}));
  addEventListener("pagehide", save);
  $("rig-news").replaceChildren(...state.rig.news.map(text => make("li", {}, text)));
  if (state.rig.began && !state.rig.outcome) state.rig.outcome = {error: "The run was stopped when this page was reloaded."};
  showOutcome();
  plot();
  await listPorts();
}

/** A run that another tab began can be stopped from this one too. */
export function runsElsewhere(isRunning) {
  elsewhere = isRunning && !running;
  showButtons();
}

async function listPorts() {
  offers = await get("rigs");
  const emulated = Object.entries(offers.emulated).map(([name, each]) => [name, `Emulated ${each.title}`]);
  fields.offer("board", Object.entries(offers.boards).map(([name, each], index) => [index ? name : "", each.title]));
  fields.offer("loop", [["", "as in the sketch"], ...offers.loops.map(name => [name, title(name)])]);
  const first = !state.fields["rig-form port"];
  if (first) fields.set("port", emulated[0][0]);
  fields.offer("port", [...Object.entries(offers.ports), ["network", "Klipper, on the network"], ...emulated]);
  if (first) suggest();
  showButtons();
}

/** An emulated machine's safe range must never be carried over to a real one. */
function suggest() {
  const suggested = offers.emulated[fields.named("port")[0].value]?.suggested ?? {};
  fields.names.filter(name => name !== "port").forEach(name => fields.set(name, suggested[name]));
  showButtons();
}

function showFields() {
  const [port, chosen] = ["port", "board"].map(name => fields.named(name)[0].value);
  const isListed = port in offers.ports, board = isListed ? chosen : offers.emulated[port]?.board ?? "klipper";
  const takes = name => (offers.boards[board] ?? Object.values(offers.boards)[0]).fields.includes(name);
  Object.entries({
    address: port === "network", board: isListed, baud: isListed && takes("baud"), heater: takes("heater"),
    motor: isListed && takes("motor"), loop: takes("loop"), limits: takes("limits"), period: takes("period"),
  }).forEach(([name, does]) => fields.applies(name, does));
}

function showButtons() {
  const hasGains = Boolean(result()) && (result().mood !== "bad" || Boolean(result().paste));
  $("stop").hidden = !running && !elsewhere;
  if (offers) showFields();
  $("from-tuned").disabled = !hasGains;
  for (const each of fields.form.querySelectorAll("[data-action]")) {
    each.disabled = running || elsewhere || (each.dataset.action === "try" && !hasGains);
  }
}

async function run(action, accepted = "") {
  let asked;
  try {
    const starts = action === "try" || (action === "tune" && $("from-tuned").checked && !$("from-tuned").disabled);
    asked = {...(starts && aboutGains()), rig: {action, accepted, ...fields.options}};
  } catch (error) {
    return failure($("rig-verdict"), error);
  }
  state.rig = {samples: [], news: [], began: Date.now(), isEmulated: asked.rig.port in offers.emulated, asked: asked.rig};
  [running, stride, count] = [true, 1, 0];
  save();
  $("rig-news").replaceChildren();
  showOutcome();
  showButtons();
  $("stop").focus();
  state.rig.outcome = await runs.ask("rig", asked, heard).then(
    found => found ?? {error: "The run was cut off before the rig confirmed that it had stopped. Check the machine."},
    error => ({error: error.gone ? "The server has gone, and the run with it. Check that the machine is off." : error.message}));
  running = false;
  save();
  showOutcome();
  showButtons();
  plot();
}

/** If the server does not confirm it, closing the request stops the run too. */
function stop() {
  const {began} = state.rig;
  post("stop").catch(() => {});
  setTimeout(() => running && state.rig.began === began && runs.drop(), CONFIRM_MS);
}

function heard({say, samples}) {
  const {rig} = state;
  if (say) {
    rig.news.push(say);
    $("rig-news").append(make("li", {}, say));
    $("rig-news").scrollTop = $("rig-news").scrollHeight;
  }
  for (const sample of samples ?? []) if (count++ % stride === 0) rig.samples.push(sample);
  while (rig.samples.length > MOST_POINTS) {
    rig.samples = rig.samples.filter((_, index) => index % 2 === 0);
    stride *= 2;
  }
  if (samples && performance.now() - painted > FRAME_MS) plot();
}

function plot() {
  draw($("rig-plot"), () => {
    const [time, reading, output, setpoint] = [0, 1, 2, 3].map(index => state.rig.samples.map(sample => sample[index]));
    const empty = time.length ? {} : {range: [0, 1], showticklabels: false};
    const hint = {text: "A run is drawn here as it happens.", xref: "paper", yref: "paper", x: 0.5, y: 0.7, showarrow: false, font: {size: 14}};
    return stacked([
      {title: "reading", share: 2, ...empty, traces: [line("setpoint", time, setpoint, "soft", {}, {width: 1, dash: "dot", shape: "hv"}), line("reading", time, reading, "ours")]},
      {title: "drive", share: 1, ...empty, traces: [line("drive", time, output, "data", {showlegend: false}, {width: 1.2, shape: "hv"})]},
    ].slice(0, time.length && output.every(each => each === null) ? 1 : 2), // Not every firmware reports its drive.
    axis(state.rig.isEmulated ? "emulated time (s)" : "time (s)", empty), {uirevision: state.rig.began, annotations: time.length ? [] : [hint]});
  });
  painted = performance.now();
}

function showOutcome() {
  const {outcome, news, isEmulated, asked} = state.rig, place = $("rig-verdict");
  const {error, hazard, stopped, source, tried, design, files} = outcome ?? {};
  const machine = isEmulated ? "the emulated machine" : "the machine";
  const warnings = news.filter(text => text.startsWith("Warning: "));
  $("rig-result").hidden = !files;
  if (!outcome) {
    const idle = "Measure a machine, try gains on it, or tune it in a few guarded trials. An emulated one needs no hardware.";
    if (running) return waiting(place, `Driving ${machine}. Esc stops it.`);
    return verdict(place, {mood: "plain", headline: idle});
  }
  if (error) return verdict(place, {mood: "bad", headline: error, warnings});
  if (hazard) return verdict(place, {mood: "caution", headline: hazard}, button("Accept that, and go on", () => run(asked.action, hazard)));
  if (stopped) return verdict(place, {mood: warnings.length ? "caution" : "plain", headline: warnings.length ? "Stopped." : "Stopped. The drive is off.", warnings});
  const saves = Object.entries(files).map(([name, text]) => button(name, () => download(name, text)));
  const figures = tried?.measured ? outcome.table : design?.table.length && design.table;
  $("rig-result").replaceChildren(
    ...(design?.paste ? whatToPaste(design.paste) : []),
    figures ? make("div", {className: "scroll"}, table(figures, tried && 1)) : "",
    make("h2", {}, "Files"),
    make("div", {className: "row"}, ...saves),
  );
  if (design) return verdict(place, {...design, headline: `Tuned on ${machine}. ${design.headline}`});
  if (tried) return verdict(place, {...tried, headline: `${tried.measured ? `The trial on ${machine} finished. ` : ""}${tried.headline}`});
  const options = Object.fromEntries(["limits", "period"].filter(name => name in asked).map(name => [name, asked[name]]));
  verdict(place, {mood: "good", headline: `Measured ${machine}.`, warnings}, button("See its model →", () => {
    begin([source], options);
    show("log");
  }, "primary"));
}
