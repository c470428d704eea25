// The steps, and the start.

import * as after from "./after.js";
import {get} from "./api.js";
import {$, show} from "./dom.js";
import * as log from "./log.js";
import * as rig from "./rig.js";
import * as rigStatus from "./rig-status.js";
import {begin, reading, redo, save, showUndo, state, tuning, undo} from "./state.js";
import * as take from "./take.js";
import * as theory from "./theory.js";
import * as tune from "./tune.js";

const tabs = document.querySelectorAll("nav button");
const stepInAddress = () => [...tabs].map(tab => tab.dataset.step).find(step => location.hash === `#step-${step}`);

document.addEventListener("step", ({detail: step}) => {
  const left = document.activeElement.closest("section");
  if (step !== state.step) scrollTo(0, 0);
  // Each step has its own address, so that Back and Forward move between them.
  if (step !== stepInAddress()) history[stepInAddress() ? "pushState" : "replaceState"](null, "", `#step-${step}`);
  state.step = step;
  save();
  for (const tab of tabs) {
    const isShown = tab.dataset.step === step;
    $(tab.dataset.step).hidden = !isShown;
    tab.ariaCurrent = isShown ? "step" : null;
    if (isShown && left && left.id !== step) tab.focus();
  }
});
for (const tab of tabs) tab.onclick = () => show(tab.dataset.step);
addEventListener("popstate", () => show(stepInAddress() ?? "log"));
$("undo-last").onclick = undo;
$("redo-last").onclick = redo;

const offered = await get("start");
for (const part of [log, tune, theory, take, after, rig, rigStatus]) part.start(offered);
reading.restore();
tuning.restore();
showUndo();
show(stepInAddress() ?? state.step);
if (offered.opening && !state.logs.length) begin(offered.opening.logs, offered.opening.options);
else log.refresh();
