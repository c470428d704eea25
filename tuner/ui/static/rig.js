// The rig's form. A run lasts only while its request is open, so closing its tab stops it.

import {Channel, get} from "./api.js";
import {$, button, failure, verdict} from "./dom.js";
import {Fields} from "./fields.js";
import * as record from "./rig-record.js";
import {currentRun, isBusy, pulse} from "./rig-status.js";
import {aboutGains, state} from "./state.js";
import {title} from "./titles.js";
import {result} from "./tune.js";

const fields = new Fields("rig-form", state), runs = new Channel();
let offers, isAsking = false, lockedFor = null;

export async function start() {
  fields.restore();
  fields.onChange(name => {
    $("rig-problem").replaceChildren(); // A consent that was asked for other settings is void.
    if (name === "port") suggest();
    showForm();
  });
  for (const each of fields.form.querySelectorAll("[data-action]")) each.onclick = () => ask(each.dataset.action);
  for (const name of ["design", "rig"]) document.addEventListener(name, showForm);
  document.addEventListener("step", ({detail}) => detail === "rig" && !isBusy() && listPorts().catch(() => {}));
  record.start(run);
  await listPorts();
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
  $("rig-unfinished").textContent = offers.unfinished ?? "";
  showForm();
}

/** An emulated machine's safe range must never be carried over to a real one. */
function suggest() {
  const suggested = offers.emulated[fields.named("port")[0].value]?.suggested ?? {};
  fields.names.filter(name => name !== "port").forEach(name => fields.set(name, suggested[name]));
}

function showForm() {
  if (!offers) return;
  const running = isBusy() ? currentRun() : null;
  if (running && running.number !== lockedFor) { // The locked fields show what does run, also in another tab.
    const {port, address, options} = running.rig;
    fields.names.forEach(name => fields.set(name, {port, address, ...options}[name]));
    $("rig-unfinished").textContent = "";
  }
  lockedFor = running?.number;
  showFields();
  const hasGains = Boolean(result()) && (result().mood !== "bad" || Boolean(result().paste));
  $("rig-fields").disabled = Boolean(running) || isAsking;
  $("from-tuned").disabled = fields.form.querySelector("[data-action=try]").disabled = !hasGains;
}

function showFields() {
  const [port, chosen] = ["port", "board"].map(name => fields.named(name)[0].value);
  const isListed = port in offers.ports, name = isListed ? chosen : offers.emulated[port]?.board ?? "klipper";
  const board = offers.boards[name] ?? Object.values(offers.boards)[0];
  const optional = new Set(Object.values(offers.boards).flatMap(each => each.fields));
  optional.forEach(each => fields.applies(each, board.fields.includes(each) && (isListed || !["baud", "motor"].includes(each))));
  fields.applies("address", port === "network");
  fields.applies("board", isListed);
  fields.named("trials")[0].placeholder = board.trials;
}

function ask(action) {
  try {
    const starts = action === "try" || (action === "tune" && $("from-tuned").checked && !$("from-tuned").disabled);
    const {port, address, ...options} = fields.options;
    run({...(starts && aboutGains()), rig: {action, port, address, options}});
  } catch (error) {
    failure($("rig-problem"), error);
  }
}

/** What goes wrong before anything moves is shown here alone, above the last run. */
async function run(asked) {
  isAsking = true;
  $("rig-problem").replaceChildren();
  showForm();
  if (matchMedia("(max-width: 56rem)").matches) $("rig-plot").scrollIntoView({block: "center"});
  try {
    const found = await runs.ask("rig", asked);
    const accept = () => run({...asked, rig: {...asked.rig, accepted: found.hazard}});
    if (found.hazard) verdict($("rig-problem"), {mood: "caution", headline: found.hazard}, button("Accept that, and go on", accept));
    if (found.design) record.adopt(found, asked.rig);
  } catch (error) {
    if (!error.gone) failure($("rig-problem"), error);
  }
  if ($("rig-problem").firstChild) $("rig-problem").scrollIntoView({block: "nearest"});
  await pulse();
  isAsking = false;
  showForm();
}
