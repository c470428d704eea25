// What the rig is doing, as the server says. Every step of every tab shows it in the header.

import {get, post} from "./api.js";
import {$, button, make} from "./dom.js";

const PULSE_MS = 400;
let known = {run: null, silence: null, unconfirmed: []}, shown = "", turn = 0;

/** The run under way, or else the last one. */
export const currentRun = () => known.run;
export const isBusy = () => Boolean(known.run?.is_running);

export async function start() {
  $("stop").onclick = stop;
  document.addEventListener("keydown", ({key}) => key === "Escape" && isBusy() && stop());
  // A hidden tab's timers may sleep for a minute.
  document.addEventListener("visibilitychange", pulse);
  for (;;) {
    await pulse();
    await new Promise(resolve => setTimeout(resolve, PULSE_MS));
  }
}

export async function pulse() {
  const mine = ++turn, found = await get("pulse").catch(unknown);
  if (mine !== turn) return;
  known = found;
  show();
  document.dispatchEvent(new Event("rig"));
}

/** With no server, a drive that was last known to be on can no longer be vouched for. */
function unknown() {
  const {run, unconfirmed} = known;
  if (!run?.is_running) return {...known, isLost: true};
  const alarm = `The server has gone in mid-run, so the drive of ${run.machine} is not confirmed off. Check the machine.`;
  return {run: {...run, is_running: false, drive: "unconfirmed"}, silence: null, unconfirmed: [...unconfirmed, alarm], isLost: true};
}

const stop = () => post("stop").then(pulse, () => {});

export const capital = text => text.replace(/^./, sign => sign.toUpperCase());

/** Only the server's "off" is ever worded as off. */
export const DRIVE = {untouched: "Nothing has been driven.", on: "Its drive may be on.", off: "The drive is off.", unconfirmed: "The drive is not confirmed off."};

function show() {
  const {run, silence, unconfirmed, isLost} = known, place = $("rig-status");
  $("stop").hidden = !isBusy();
  const [stage, share] = run?.stage ?? [];
  const doing = run?.is_stopping ? "stopping" : `${stage}${share ? `, ${Math.round(100 * share)}%` : ""}`;
  const line = run && (run.is_running ? `${capital(run.machine)}: ${doing}. ${DRIVE[run.drive]}` : run.drive === "off" && `${capital(run.machine)}: the run has ended. ${DRIVE.off}`);
  place.hidden = !line;
  place.textContent = line || "";
  place.className = run?.is_running ? "caution" : "plain";
  const alarms = [silence, ...unconfirmed].filter(Boolean), key = JSON.stringify([alarms, isLost]);
  if (key === shown) return;
  shown = key;
  $("rig-alarm").hidden = !alarms.length;
  $("rig-alarm").replaceChildren(
    ...alarms.map(text => make("p", {}, `✕ ${text}`)),
    unconfirmed.length && !isLost ? button("I have checked that it is off", () => post("checked").then(pulse, () => {})) : "",
  );
}
