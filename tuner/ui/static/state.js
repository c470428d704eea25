// What the user has asked for. It belongs to this tab, outlasts a reload, and can be had back by Undo.

import {$} from "./dom.js";
import {Fields, words} from "./fields.js";

const KEY = location.pathname, MOST_UNDONE = 20;
const fresh = () => ({logs: [], earlier: null, after: null, rules: null, fields: {}, unlisted: {}, gains: null, gainsOf: null, noiseBeforeFront: null, pins: [], closeUp: null});

export const state = {step: "log", history: [], undone: [], ...fresh(), ...JSON.parse(sessionStorage.getItem(KEY))};
export const reading = new Fields("reading", state), tuning = new Fields("tuning", state);

export function save() {
  try {
    sessionStorage.setItem(KEY, JSON.stringify(state));
  } catch {
    // The browser's room is used up, and the page works on without it.
  }
}
document.addEventListener("typed", save);

const fieldsOf = isRigs => Object.fromEntries(Object.entries(state.fields).filter(([key]) => key.startsWith("rig") === isRigs));

/** A copy of all that the user has made. The rig's form is no part of that. */
export const workNow = () => structuredClone({...Object.fromEntries(Object.keys(fresh()).map(key => [key, state[key]])), fields: fieldsOf(false)});

/** Keep the present work for Undo, before `what` replaces some of it. */
export function remember(what) {
  state.undone = [];
  if (state.logs.length) state.history = [...state.history, {what, work: workNow()}].slice(-MOST_UNDONE);
  showUndo();
}

export function showUndo() {
  const last = state.history.at(-1);
  $("undo-last").hidden = !last;
  $("redo-last").hidden = !state.undone.length;
  $("undo-last").textContent = last ? `↶ Undo ${last.what}` : "";
}

/** Swap the present work for the last of one list. It goes to the other, so nothing is lost either way. */
function swap(from, to) {
  const {what, work} = from.pop();
  to.push({what, work: workNow()});
  restoreWork(work);
  showUndo();
}

export const undo = () => swap(state.history, state.undone);
export const redo = () => swap(state.undone, state.history);

export function restoreWork(work) {
  Object.assign(state, structuredClone(work), {fields: {...structuredClone(work.fields), ...fieldsOf(true)}});
  reading.restore();
  tuning.restore();
  save();
  document.dispatchEvent(new Event("begin"));
}

/** Start over with other logs, and perhaps an `earlier` design. An option with no field of its own is still passed on. */
export function begin(logs, options = {}, earlier = null, what = `opening ${logs.at(-1).name}`) {
  remember(what);
  const work = {...fresh(), logs, earlier: earlier && {...earlier, hasNoFile: true}};
  state.fields = fieldsOf(true);
  for (const [name, given] of Object.entries(options)) {
    const form = [reading, tuning].find(each => each.named(name).length >= Math.max(words(given).length, 1));
    if (form) form.set(name, given);
    else work.unlisted[name] = given;
  }
  restoreWork({...work, fields: fieldsOf(false)});
}

const sources = () => ({logs: state.logs.map(log => log.id), earlier: state.earlier?.id});
export const aboutLog = () => ({...sources(), options: {...state.unlisted, ...reading.options}});
export function aboutTuning() {
  const {heater_power, ...options} = {...aboutLog().options, ...tuning.options};
  if (heater_power !== undefined) options.firmware_settings = {...options.firmware_settings, heater_power};
  return {...sources(), controller_file: state.rules?.id, options};
}
export const aboutGains = () => ({...aboutTuning(), gains: state.gains});
