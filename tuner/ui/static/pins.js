// Pinned gains. Each keeps the request that gave it, and is simulated again for the present move.

import {Channel} from "./api.js";
import {$, button, make} from "./dom.js";
import {aboutGains, aboutTuning, remember, restoreWork, save, state, workNow} from "./state.js";

const MOST_PINS = 4;
const channels = Array.from({length: MOST_PINS}, () => new Channel()), simulated = new Map();
let changed = () => {};

/** `onChange` is called when the pins' columns and curves are to be drawn again. */
export function start(onChange) {
  changed = onChange;
}

/** A pin does not depend on the slider, which only asks for other tuned gains. */
function keyOf(pin) {
  const {options: {ms, ...options}, ...others} = aboutTuning();
  return JSON.stringify([pin.asked, others, options]);
}

/** The pins that have been simulated for what is asked now, each with its table and its panels. */
export function shownPins() {
  return state.pins.flatMap(pin => {
    const found = simulated.get(pin.slot);
    if (found?.key !== keyOf(pin) || !found.table) return [];
    return [{...pin, panels: found.panels, table: found.table.map((row, index) => (index ? row : ["", pin.name]))}];
  });
}

export function refresh() {
  for (const pin of state.pins) {
    const key = keyOf(pin);
    if (simulated.get(pin.slot)?.key === key) continue;
    simulated.set(pin.slot, {key, isPending: true});
    channels[pin.slot].ask("pinned", {...aboutTuning(), pin: pin.asked}).catch(error => ({error: error.message})).then(found => {
      if (!found || simulated.get(pin.slot)?.key !== key) return;
      simulated.set(pin.slot, {key, ...found});
      changed();
    });
  }
  list();
}

export function add() {
  const slot = [...Array(MOST_PINS).keys()].find(free => state.pins.every(each => each.slot !== free));
  const {pins, ...work} = workNow();
  state.pins.push({name: `pin ${"ABCD"[slot]}`, slot, asked: aboutGains(), work});
  save();
  changed();
}

function list() {
  $("pin").disabled = state.pins.length >= MOST_PINS;
  $("pins").ariaBusy = state.pins.some(pin => simulated.get(pin.slot)?.isPending) ? "true" : null;
  const key = JSON.stringify(state.pins.map(pin => [pin.slot, pin.asked, simulated.get(pin.slot)?.error]));
  if ($("pins").dataset.key === key) return; // A name may be half typed.
  $("pins").dataset.key = key;
  $("pins").replaceChildren(...state.pins.map(({slot}) => row(slot)));
}

function row(slot) {
  const pin = () => state.pins.find(each => each.slot === slot), {error} = simulated.get(slot) ?? {};
  const name = make("input", {value: pin().name, maxLength: 24, ariaLabel: "Name of the pin"});
  name.onchange = () => {
    name.value = pin().name = name.value.trim() || pin().name;
    save();
    changed();
  };
  const remove = () => {
    remember(`removing ${pin().name}`);
    state.pins = state.pins.filter(each => each.slot !== slot);
    save();
    changed();
    $("table").focus();
  };
  const restore = () => {
    remember(`restoring ${pin().name}`);
    restoreWork({...pin().work, pins: state.pins, after: state.after});
  };
  const chip = make("span", {className: "row pin"}, name, button("Restore", restore), button("Remove", remove), error && make("small", {}, `Not shown: ${error}`));
  chip.style.setProperty("--pin", `var(--pin-${slot})`);
  return chip;
}
