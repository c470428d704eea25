// The last run that moved anything: its trace, its news and its outcome, all fetched from the server.

import {get} from "./api.js";
import {$, button, download, make, show, table, verdict, waiting, whatToPaste} from "./dom.js";
import {axis, draw, line, stacked} from "./plots.js";
import {DRIVE, capital, currentRun} from "./rig-status.js";
import {begin, state} from "./state.js";

const IDLE = "Measure a machine, try gains on it, or tune it in a few guarded trials. An emulated one needs no hardware.";
let record = null, fetchedFor, resume;

/** `onResume` starts a request again. */
export function start(onResume) {
  resume = onResume;
  for (const name of ["rig", "step"]) document.addEventListener(name, refresh);
  display();
}

async function refresh() {
  const run = currentRun(), key = JSON.stringify(run && [run.number, run.revision, run.is_running, run.drive]);
  if (key === fetchedFor || $("rig").hidden) return;
  fetchedFor = key;
  // With no server, the trace stays, and the header's alarm tells of the drive.
  const found = await get("run").catch(() => record && {...record, outcome: record.outcome ?? {error: "The server has gone, and the run with it."}, drive: run?.drive});
  if (key !== fetchedFor) return;
  record = found;
  display();
}

function display() {
  const isLive = Boolean(record && !record.outcome), news = record?.news ?? [];
  $("rig-heading").textContent = !record ? "Live" : `${isLive ? "Live" : "The last run"}: ${record.machine}`;
  if ($("rig-news").dataset.run !== String(record?.number)) $("rig-news").replaceChildren();
  $("rig-news").dataset.run = record?.number;
  $("rig-news").append(...news.slice($("rig-news").children.length).map(text => make("li", {}, text)));
  if (isLive) $("rig-news").scrollTop = $("rig-news").scrollHeight;
  draw($("rig-plot"), figure);
  showResult();
  showVerdict();
}

function figure() {
  const [time, reading, output, setpoint] = [0, 1, 2, 3].map(index => (record?.samples ?? []).map(sample => sample[index]));
  const empty = time.length ? {} : {range: [0, 1], showticklabels: false};
  const hint = {text: "A run is drawn here as it happens.", xref: "paper", yref: "paper", x: 0.5, y: 0.7, showarrow: false, font: {size: 14}};
  const hasDrive = !time.length || output.slice(0, -1).some(each => each !== null); // Not every firmware reports it.
  return stacked([
    {title: "reading", share: 2, ...empty, traces: [line("setpoint", time, setpoint, "soft", {}, {width: 1, dash: "dot", shape: "hv"}), line("reading", time, reading, "ours")]},
    {title: "drive", share: 1, ...empty, traces: [line("drive", time, output, "data", {showlegend: false}, {width: 1.2, shape: "hv"})]},
  ].slice(0, hasDrive ? 2 : 1),
  axis(record?.is_emulated ? "emulated time (s)" : "time (s)", empty), {uirevision: record?.number ?? 0, annotations: time.length ? [] : [hint]});
}

function showResult() {
  const {tried, design, files, table: measured} = record?.outcome ?? {};
  $("rig-result").hidden = !files;
  if (!files) return;
  const figures = tried?.measured ? measured : design?.table.length && design.table;
  $("rig-result").replaceChildren(
    ...(design?.paste ? whatToPaste(design.paste) : []),
    figures ? make("div", {className: "scroll"}, table(figures, tried && 1)) : "",
    make("h2", {}, "Files"),
    make("div", {className: "row"}, ...Object.entries(files).map(([name, text]) => button(name, () => download(name, text)))),
  );
}

function showVerdict() {
  const place = $("rig-verdict"), run = currentRun();
  if (run?.is_running) return waiting(place, `Driving ${run.machine}. The fields are locked until that ends, and Esc stops it from any tab.`);
  if (!record?.outcome) return verdict(place, {mood: "plain", headline: IDLE});
  const {machine, drive, news, outcome} = record, {error, stopped, tried, design} = outcome;
  const warnings = news.filter(text => text.startsWith("Warning: "));
  const again = record.resume && button("Resume the tuning", () => resume(record.resume), "primary");
  if (error) return verdict(place, {mood: "bad", headline: `${error} ${DRIVE[drive]}`, warnings}, again);
  if (stopped) return verdict(place, {mood: drive === "off" ? "plain" : "bad", headline: `Stopped, as ${stopped}. ${DRIVE[drive]}`, warnings}, again);
  if (tried) return verdict(place, {...tried, headline: `${tried.measured ? `The trial on ${machine} finished. ` : ""}${tried.headline}`});
  const onward = (text, step) => outcome.source && button(text, () => {
    adopt(outcome, record.rig);
    show(step);
  }, "primary");
  if (design) return verdict(place, {...design, headline: `Tuned on ${machine}. ${design.headline}`}, onward("Take it away →", "take"));
  verdict(place, {mood: "good", headline: `${capital(machine)} has been measured.`, warnings}, onward("See its model →", "log"));
}

/** Make a run's model, and any design, those of the other steps. What they held can be had back by Undo. */
export function adopt({source, earlier}, {options}) {
  if (!source || state.logs[0]?.id === source.id) return;
  const loop = earlier ? [] : ["limits", "period"].filter(name => name in options).map(name => [name, options[name]]);
  begin([{...source, hasNoFile: true}], Object.fromEntries(loop), earlier, "taking the rig's result");
}
