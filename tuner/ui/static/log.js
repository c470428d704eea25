// Step 1: the log as it was understood, and the model over it.

import {Channel, post} from "./api.js";
import {$, button, failure, pairs, show, verdict, waiting, worded} from "./dom.js";
import {canSelect, logFigure} from "./log-figure.js";
import {draw, on} from "./plots.js";
import {aboutLog, begin, brief, parsed, reading, state, tuning, twinOf} from "./state.js";
import {title} from "./titles.js";

const ROLES = ["time", "input", "output", "reference", "disturbance"];
const reads = new Channel("Reading the log"), fits = new Channel("Fitting a model"), zooms = new Channel();
let log = null, model = null, limit, opened = 0, drawn = 0;

export const logged = () => model;

export function start(offered) {
  limit = offered.limit;
  reading.offer("model", offered.choices.model.map(name => [name === "auto" ? "" : name, title(name)]));
  reading.offer("start", offered.choices.start.map(name => (name === "auto" ? ["", "as found"] : [name, title(name)])));
  reading.offer("logged_target", offered.choices.target.map(name => [name === "native" ? "" : name, title(name)]));
  for (const [name, words] of Object.entries(offered.examples)) {
    $("examples").append(button(words, () => open(() => post(`example/${name}`), true)));
  }
  $("choose").onclick = () => $("file").click();
  $("file").onchange = ({target}) => {
    upload([...target.files]);
    target.value = "";
  };
  document.ondragover = event => {
    event.preventDefault();
    document.body.classList.add("dragging");
  };
  document.ondragleave = () => document.body.classList.remove("dragging");
  document.ondrop = event => {
    event.preventDefault();
    document.ondragleave();
    document.dispatchEvent(new CustomEvent("dropped", {detail: [...event.dataTransfer.files]}));
  };
  document.addEventListener("dropped", ({detail: files}) => state.step !== "after" && upload(files));
  document.onpaste = ({clipboardData: pasted}) => {
    const text = pasted.getData("text");
    if (state.step !== "log") return;
    if (pasted.files.length && !text) upload([...pasted.files]);
    else if (text.trim().includes("\n")) upload([new File([text], "pasted.csv")], true);
  };
  reading.onChange(name => {
    if (twinOf(name)) tuning.restore([twinOf(name)]);
    refresh();
  });
  tuning.onChange(name => {
    reading.restore([`logged_${name}`]);
    if (log?.lacks_drive && reading.named(`logged_${name}`).length) refresh();
  });
  $("whole").onclick = () => usePart(null);
  document.querySelector(".choice").onchange = plot;
  on($("log-plot"), "plotly_selected", chosen => chosen?.range && usePart(chosen.range.x));
  on($("log-plot"), "plotly_relayout", zoomed);
  document.addEventListener("begin", () => {
    log = null;
    refresh();
  });
}

function upload(files, hasNoFile = false) {
  if (files.length) open(async () => ({logs: await uploaded(files)}), hasNoFile);
}

/** The id and the name under which the server now holds each file. */
export async function uploaded(files) {
  if (files.some(file => file.size > limit.bytes)) throw new Error(limit.message);
  return Promise.all(files.map(file => post(`upload?name=${encodeURIComponent(file.name)}`, file)));
}

/** An example or a pasted log `hasNoFile`, so step 3 offers it for the command to read. */
async function open(fetched, hasNoFile) {
  const turn = ++opened;
  show("log");
  waiting($("log-verdict"), "Opening the log…");
  try {
    const {logs, options} = await fetched();
    if (turn === opened) begin(logs.map(each => ({...each, hasNoFile})), options);
  } catch (error) {
    failure($("log-verdict"), error);
  }
}

function usePart(range) {
  const digits = range && 4 + Math.max(0, Math.ceil(Math.log10(Math.abs(range[1] / (range[1] - range[0])))));
  reading.set("window", range?.map(time => brief(Math.max(time, 0), Math.min(digits, 15))));
  refresh();
}

export async function refresh() {
  $("drop").classList.toggle("empty", !state.logs.length);
  $("log-name").textContent = state.logs.map(each => each.name).join(", ");
  $("choose").textContent = state.logs.length ? "Choose another" : "Choose a log";
  $("log-body").hidden = !state.logs.length;
  $("log-card").hidden = !log?.curves.length;
  $("log-heading").textContent = "The log";
  if (!log) reading.names.forEach(name => reading.applies(name, true));
  $("model-details").hidden = true;
  model = null;
  [reads, fits, zooms].forEach(channel => channel.drop());
  if (state.logs.length) waiting($("log-verdict"), "Fitting a model to the log…");
  document.dispatchEvent(new Event("model"));
  if (!state.logs.length) return;
  try {
    const asked = aboutLog();
    $("whole").hidden = !asked.options.window;
    const read = await reads.ask("log", asked);
    if (!read) return;
    log = read;
    drawn += 1;
    showLog();
    const fitted = await fits.ask("model", asked);
    if (!fitted) return;
    model = fitted;
    showModel();
  } catch (error) {
    failure($("log-verdict"), error, refresh);
  }
  document.dispatchEvent(new Event("model"));
}

function showLog() {
  $("log-card").hidden = !log.curves.length;
  reading.names.forEach(name => reading.applies(name, twinOf(name) ? log.lacks_drive : !log.is_model));
  $("no-drive").hidden = !log.lacks_drive;
  $("more-reading").hidden = log.is_model;
  document.querySelectorAll(".of-table").forEach(part => (part.hidden = !log.columns.length));
  document.querySelector(".choice").hidden = !canSelect(log);
  for (const role of ROLES) {
    const found = log.roles[role];
    const columns = log.columns.map((label, index) => [index + 1, label]), absent = role === "input" ? [["none", "not logged"]] : [];
    reading.offer(role, [["", found ? `${found} (as found)` : "as found"], ...columns, ...absent]);
    const [first, ...further] = reading.named(role);
    first.placeholder = String(log.columns.indexOf(found) + 1 || "");
    further.forEach(field => (field.options[0].text = "none"));
  }
  $("log-notes").replaceChildren(...worded(log.notes.join(" ")));
  plot();
}

function showModel() {
  const {refusal} = model, onward = button("Tune →", () => show("tune"), "primary");
  const refused = refusal && {mood: "bad", headline: `This log is not enough. ${refusal.cause}`, warnings: [`What to do: ${refusal.experiment}`, ...model.warnings]};
  verdict($("log-verdict"), refused || model, !refusal && onward);
  $("log-card").hidden = $("model-details").hidden = false;
  $("log-heading").textContent = "The log, with the model over it";
  $("log-notes").replaceChildren(...worded(model.notes.join(" ")));
  $("model-rows").replaceChildren(...pairs(model.rows));
  plot();
}

async function zoomed(change) {
  if (!Object.keys(change).some(key => key.startsWith("xaxis")) || !log?.is_thinned) return;
  try {
    const closer = await zooms.ask("log", {...aboutLog(), view: $("log-plot").layout.xaxis.range});
    if (!closer) return;
    log = closer;
    plot();
  } catch {
    // The coarser curves are still there.
  }
}

function plot() {
  const part = reading.named("window").map(field => parsed(field.value));
  const drag = document.querySelector("[name=drag]:checked").value;
  draw($("log-plot"), () => logFigure(log, model, {part, drag, revision: drawn, width: $("log-plot").offsetWidth}));
}
