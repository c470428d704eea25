// The steps, and the start.

import * as after from "./after.js";
import {get} from "./api.js";
import {$, show} from "./dom.js";
import * as log from "./log.js";
import * as rig from "./rig.js";
import {begin, reading, save, state, tuning} from "./state.js";
import * as take from "./take.js";
import * as theory from "./theory.js";
import * as tune from "./tune.js";

const PULSE_MS = 1500;
const tabs = document.querySelectorAll("nav button");

document.addEventListener("step", ({detail: step}) => {
  const left = document.activeElement.closest("section");
  if (step !== state.step) scrollTo(0, 0);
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

const offered = await get("start");
for (const part of [log, tune, theory, take, after, rig]) part.start(offered);
reading.restore();
tuning.restore();
show(state.step);
if (offered.opening && !state.logs.length) begin(offered.opening.logs, offered.opening.options);
else log.refresh();

for (;;) {
  await get("pulse").then(({running}) => rig.runsElsewhere(running), () => rig.runsElsewhere(false));
  await new Promise(resolve => setTimeout(resolve, PULSE_MS));
}
