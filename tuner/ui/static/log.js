// Step 1: the log as it was understood, and the model over it.

import {Channel, post} from "./api.js";
import {$, button, failure, pairs, show, verdict, waiting, worded} from "./dom.js";
import {brief, parsed, twinOf} from "./fields.js";
import {canSelect, logFigure} from "./log-figure.js";
import {draw, on} from "./plots.js";
import {aboutLog, begin, reading, state, tuning} from "./state.js";
import {title} from "./titles.js";

const ROW_REM = 6;
const ROLES = ["time", "input", "output", "reference", "disturbance"];
const reads = new Channel("Reading the log"), fits = new Channel("Fitting a model"), zooms = new Channel(), opens = new Channel("Opening the log");
let log = null, model = null, limit, opened = 0, drawn = 0;

export const logged = () => model;

export function start(offered) {
  limit = offered.limit;
  reading.offer("model", offered.choices.model.map(name => [name === "auto" ? "" : name, title(name)]));
  reading.offer("start", offered.choices.start.map(name => (name === "auto" ? ["", "as found"] : [name, title(name)])));
  reading.offer("logged_target", offered.choices.target.map(name => [name === "native" ? "" : name, title(name)]));
  for (const [name, words] of Object.entries(offered.examples)) {
    $("examples").append(button(words, () => open(words, () => post(`example/${name}`), true)));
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
    const files = [...event.dataTransfer.files], areRules = files.length === 1 && /\.(fll|fis)$/i.test(files[0].name);
    document.dispatchEvent(new CustomEvent(areRules ? "dropped-rules" : "dropped", {detail: files}));
  };
  document.addEventListener("dropped", ({detail: files}) => state.step !== "after" && upload(files));
  document.onpaste = ({clipboardData: pasted, target}) => {
    const text = pasted.getData("text");
    if (state.step !== "log" || target.closest?.("input:not([type])")) return;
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
  document.querySelector(".choice").onchange = ({target}) => Plotly.relayout($("log-plot"), {dragmode: target.value});
  $("every-column").onchange = () => reread(true);
  on($("log-plot"), "plotly_selected", chosen => chosen?.range && usePart(chosen.range.x));
  on($("log-plot"), "plotly_relayout", zoomed);
  document.addEventListener("begin", () => {
    log = null;
    $("every-column").checked = false;
    $("open-problem").replaceChildren();
    refresh();
  });
}

function upload(files, hasNoFile = false) {
  if (files.length) open(files.map(file => file.name).join(", "), async () => ({logs: await uploaded(files)}), hasNoFile);
}

/** The id and the name under which the server now holds each file. */
export async function uploaded(files) {
  for (const file of files) {
    if (file.size > limit.bytes) throw new Error(limit.message.replace("{name}", () => file.name));
    await file.slice(0, 1).arrayBuffer().catch(() => {
      throw new Error(`${file.name} is a folder, or cannot be read. Choose the files themselves.`);
    });
  }
  return Promise.all(files.map(file => post(`upload?name=${encodeURIComponent(file.name)}`, file)));
}

/** An example or a pasted log `hasNoFile`, so step 3 offers it for the command to read. The work in hand is replaced only by a log that can be read. */
async function open(name, fetched, hasNoFile) {
  const turn = ++opened, place = $(state.logs.length ? "open-problem" : "log-verdict");
  show("log");
  waiting(place, `Opening ${name}…`);
  try {
    const {logs, options} = await fetched();
    const read = state.logs.length ? await opens.ask("log", {logs: logs.map(each => each.id), options}) : {};
    if (turn !== opened) return;
    // An error that names a field can be mended only once the log is open.
    if (read.error && !read.curves.length && !read.error.includes("“")) throw new Error(read.error);
    begin(logs.map(each => ({...each, hasNoFile})), options);
  } catch (error) {
    if (turn !== opened) return;
    if (state.logs.length) error.message += ` ${state.logs.map(each => each.name).join(", ")} stays open.`;
    failure(place, error);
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
  if (!log) forgetColumns();
  $("model-details").hidden = true;
  model = null;
  [reads, fits, zooms].forEach(channel => channel.drop());
  if (state.logs.length) waiting($("log-verdict"), "Fitting a model to the log…");
  document.dispatchEvent(new Event("model"));
  if (!state.logs.length) return;
  try {
    const asked = aboutLog();
    $("whole").hidden = !asked.options.window;
    const read = await reads.ask("log", {...asked, view: asked.options.window, every_column: $("every-column").checked});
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

function forgetColumns() {
  reading.names.forEach(name => reading.applies(name, true));
  ROLES.forEach(role => reading.offer(role, [["", "as found"]]));
  $("log-notes").replaceChildren();
}

function showLog() {
  $("every-column").parentElement.hidden = !log.has_more;
  // Where one end of the part is typed, the other is the log's.
  const ends = canSelect(log) ? [0, log.curves[0].time.at(-1)] : [];
  reading.named("window").forEach((field, index) => (field.placeholder = ends[index] ?? field.dataset.hint));
  $("log-card").hidden = !log.curves.length;
  reading.names.forEach(name => reading.applies(name, twinOf(name) ? log.lacks_drive : !log.is_model));
  $("no-drive").hidden = !log.lacks_drive;
  $("more-reading").hidden = log.is_model;
  document.querySelectorAll(".of-table").forEach(part => (part.hidden = !log.columns.length));
  document.querySelector(".choice").hidden = !canSelect(log);
  for (const role of ROLES) {
    const [found, ...more] = log.roles[role] ?? [];
    const columns = log.columns.map((label, index) => [index + 1, label]), absent = role === "input" ? [["none", "not logged"]] : [];
    reading.offer(role, [["", found ? `${found} (as found)` : "as found"], ...columns, ...absent]);
    const [first, ...further] = reading.named(role);
    first.placeholder = String(log.columns.indexOf(found) + 1 || "");
    further.forEach((field, index) => (field.options[0].text = more[index] ? `${more[index]} (as found)` : "none"));
  }
  $("log-notes").replaceChildren(...worded((model ?? log).notes.join(" ")));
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

function zoomed(change) {
  if (change.dragmode && change.dragmode !== "select") document.querySelector("[name=drag][value=zoom]").checked = true; // By the plot's own buttons.
  if (Object.keys(change).some(key => key.startsWith("xaxis")) && log?.is_thinned) reread(false);
}

/** Fetch the curves again: others if `isAnew`, or else the same in the detail that the view needs. */
async function reread(isAnew) {
  try {
    const view = isAnew ? null : $("log-plot").layout.xaxis.range;
    const found = await zooms.ask("log", {...aboutLog(), view, every_column: $("every-column").checked});
    if (!found) return;
    log = found;
    drawn += isAnew;
    showLog();
  } catch {
    // The curves from before are still there.
  }
}

function plot() {
  const ends = reading.named("window"), isPart = ends.some(field => field.value);
  const part = ends.map(field => parsed(field.value || (isPart ? field.placeholder : "")));
  const drag = document.querySelector("[name=drag]:checked").value;
  $("log-plot").style.minHeight = `${ROW_REM * new Set(log.curves.map(curve => curve.role !== "spare" && curve.label)).size}rem`;
  draw($("log-plot"), () => logFigure(log, log.across === "row" ? null : model, {part, drag, revision: drawn, width: $("log-plot").offsetWidth}));
}
