// Step 4: a log of the new gains at work, beside what they promised.

import {Channel} from "./api.js";
import {$, button, copyable, failure, make, show, table, verdict, waiting, worded} from "./dom.js";
import {uploaded} from "./log.js";
import {axis, colour, draw, line, stacked} from "./plots.js";
import {aboutGains, aboutTuning, begin, remember, save, state} from "./state.js";
import {result} from "./tune.js";

const LOOKS = {after: ["ours", {width: 2.6}], promised: ["edited", {dash: "10px,3px,2px,3px"}]}, BEFORE = ["now", {dash: "6px,3px"}];
const checks = new Channel("Checking the new log");

export function start() {
  $("choose-after").onclick = () => $("file-after").click();
  $("file-after").onchange = ({target}) => {
    take([...target.files]);
    target.value = "";
  };
  document.addEventListener("dropped", ({detail: files}) => state.step === "after" && take(files));
  for (const name of ["design", "step"]) document.addEventListener(name, refresh);
}

async function take(files) {
  if (!files.length) return;
  waiting($("after-verdict"), "Opening the log…");
  try {
    const [held] = await uploaded(files.slice(0, 1));
    if (state.after) remember(`opening ${held.name}`);
    state.after = held;
    save();
    refresh();
  } catch (error) {
    failure($("after-verdict"), error);
  }
}

async function refresh() {
  checks.drop();
  $("after-body").hidden = true;
  $("after-name").textContent = state.after?.name ?? "";
  if ($("after").hidden) return;
  const say = (headline, ...actions) => verdict($("after-verdict"), {mood: "plain", headline}, ...actions);
  if (!result()?.sure) return say("There are no gains yet. See step 2.", button("← Tune", () => show("tune")));
  if (!state.after) return say("Run the gains of step 3 on the machine, log a move or two, and drop that log here.");
  waiting($("after-verdict"), "Setting the log beside the promise…");
  try {
    const found = await checks.ask("after", {...aboutGains(), after: state.after.id});
    if (found) display(found);
  } catch (error) {
    failure($("after-verdict"), error, refresh);
  }
}

function display(found) {
  verdict($("after-verdict"), found, found.earlier && button("Tune on both logs →", () => tuneOnBoth(found.earlier), "primary"));
  $("after-body").hidden = false;
  $("after-tables").replaceChildren(...found.tables.flatMap(([title, rows], index) =>
    [make("h2", {}, title), make("div", {className: "scroll", tabIndex: 0}, table(rows, index || !found.panel ? -1 : undefined))]));
  $("after-notes").replaceChildren(...worded(found.notes.join(" ")));
  $("after-command").replaceChildren(...copyable(found.command, "Copy the command").toReversed());
  $("after-plot").hidden = !found.panel;
  if (found.panel) draw($("after-plot"), () => figure(found));
}

function tuneOnBoth(earlier) {
  const {fuzzy_inputs, fuzzy_output, ...options} = aboutTuning().options; // The design has its own rules.
  begin([...state.logs, state.after], options, earlier, "the second round");
  show("tune");
}

function figure({panel, limits}) {
  const traces = (series, more = {}) => panel.responses.toReversed().map(each => {
    const [paint, shape] = LOOKS[each.label] ?? BEFORE;
    return line(each.label, each.time, each[series], paint, {}, {...shape, ...more});
  });
  const [{time, setpoint}] = panel.responses;
  const shapes = (limits ?? []).map(y => ({type: "line", xref: "paper", x0: 0, x1: 1, yref: "y2", y0: y, y1: y, line: {color: colour("bad"), width: 1, dash: "dot"}}));
  return stacked([
    {title: panel.measured, share: 2, traces: [line("setpoint", time, setpoint, "soft", {hoverinfo: "skip"}, {width: 1}), ...traces("measured")]},
    {title: panel.drive, share: 1, traces: traces("output", {shape: "hv", width: 1.2})},
  ], axis("time (s)"), {title: panel.title, shapes});
}
