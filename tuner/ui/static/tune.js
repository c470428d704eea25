// Step 2: the slider, the user's own edits, and designs side by side.

import {Channel} from "./api.js";
import {$, button, failure, make, pairs, show, table, verdict, waiting, worded} from "./dom.js";
import {brief, parsed, whyNoNumber} from "./fields.js";
import {logged} from "./log.js";
import * as pins from "./pins.js";
import {drawResponses, releaseFrames} from "./responses.js";
import * as rules from "./rules.js";
import {aboutGains, aboutTuning, remember, save, state, tuning} from "./state.js";
import {title} from "./titles.js";

/** Limits on Ms. The server finds the optimum under each. */
const STOPS = [1.15, 1.2, 1.25, 1.3, 1.35, 1.4, 1.5, 1.6, 1.7, 1.8, 1.9, 2, 2.2, 2.5];
const QUICK_MS = 2500, IDLE_MS = 300, MOST_KNOWN = 200;

const tunes = new Channel("Tuning"), edits = new Channel("Trying your gains"), ahead = new Channel();
const known = new Map(), keyOf = ({options, ...sources}) => JSON.stringify([sources, Object.entries(options).sort()]);
let tuned = null, edited = null, isCurrent = false, aheadOf = null, turn = 0;

/** What step 3 hands over. Null while it would not be the answer to what is asked now. */
export const result = () => (!isCurrent ? null : state.gains ? edited : tuned);

export function start(offered) {
  for (const name of ["target", "type", "goal"]) {
    tuning.offer(name, [["", "automatic"], ...offered.choices[name].map(each => [each, title(each)])]);
  }
  tuning.onChange(name => {
    askForPower();
    if (name === "max_noise_gain") state.noiseBeforeFront = null;
    retune();
    if (name !== "ms") release();
  });
  $("slider").max = STOPS.length - 1;
  $("slider").oninput = ({target}) => choose({ms: STOPS[target.value]});
  $("recommended").onclick = () => {
    $("slider").focus();
    const noise = state.noiseBeforeFront && {max_noise_gain: state.noiseBeforeFront};
    state.noiseBeforeFront = null;
    choose({ms: null, ...noise});
  };
  $("undo").onclick = () => {
    $("gains").querySelector("input").focus();
    dropEdit();
    retune();
  };
  $("pin").onclick = () => result() && pins.add();
  pins.start(() => isCurrent && compare());
  rules.start(() => {
    dropEdit();
    release();
    retune();
  });
  $("close-up").onchange = ({target}) => {
    state.closeUp = target.checked;
    save();
    if (tuned) compare();
  };
  $("gains").oninput = typed;
  $("gains").onkeydown = nudge;
  document.addEventListener("model", () => {
    tuned = null;
    release();
    showFilled({});
    askForPower();
    retune();
  });
}

/** Tune for a point of the front. "Back to recommended" then lifts its limit on noise too. */
export function choosePoint(ms, noise) {
  state.noiseBeforeFront ??= [tuning.options.max_noise_gain ?? ""];
  choose({ms, max_noise_gain: noise});
}

/** An edit outlasts every change but a request for other gains, or for another kind of them. */
function dropEdit() {
  if (state.gains) remember("dropping your edit");
  state.gains = null;
}

const kindOf = ({filled, gains}) => JSON.stringify([filled.target, Object.keys(gains)]);

function choose(options) {
  dropEdit();
  Object.entries(options).forEach(([name, value]) => tuning.set(name, value));
  retune();
  if (!("ms" in options)) release();
}

/** While the slider moves, the verdict only grows, so that the plots below it stay still. */
function release() {
  releaseFrames();
  $("tune-verdict").style.minHeight = "";
}

function outdated() {
  isCurrent = false;
  waiting($("tune-verdict"));
  document.dispatchEvent(new Event("design"));
}

async function retune() {
  const mine = ++turn;
  delete $("slider").dataset.ready;
  [tunes, edits].forEach(channel => channel.drop());
  edited = null;
  save();
  rules.showFields();
  outdated();
  if (tuned) $("tune-verdict").style.minHeight = `${$("tune-verdict").offsetHeight}px`;
  $("tune-body").hidden = $("controls").hidden = !logged();
  if (!tuned) $("tune").classList.add("stale", "unknown");
  if (!logged()) {
    ahead.drop();
    if ($("log-verdict").ariaBusy) return waiting($("tune-verdict"), "Fitting a model to the log…");
    const headline = state.logs.length ? "There is no model yet. See step 1." : "Start with a log, or measure the machine on the rig.";
    return verdict($("tune-verdict"), {mood: "plain", headline}, button("← Log", () => show("log")));
  }
  const slow = setTimeout(() => mine === turn && $("tune").classList.add("stale"), 400);
  try {
    const asked = aboutTuning(), key = keyOf(asked), began = performance.now();
    if (key !== aheadOf) ahead.drop();
    if (!tuned) waiting($("tune-verdict"), "Finding the best gains…");
    const found = known.get(key) ?? (await tunes.ask("design", asked));
    if (!found || mine !== turn) return;
    keep(key, found);
    tuned = found;
    if (state.gainsOf !== kindOf(found)) dropEdit();
    showFields();
    if (state.gains) await tryGains();
    else showResult();
    if (performance.now() - began < QUICK_MS || !(asked.options.type || asked.controller_file)) tuneAhead(asked, mine);
  } catch (error) {
    if (mine !== turn) return;
    $("tune").classList.add("stale", "refused");
    showSlider(parsed(tuning.named("ms")[0].value) || tuned?.filled.ms);
    const cure = error.ms && button("Allow that", () => choose({ms: error.ms}));
    failure($("tune-verdict"), error, () => retune(), cure, logged().refusal && button("← Log", () => show("log")));
  } finally {
    clearTimeout(slow);
  }
}

function keep(key, found) {
  known.set(key, found);
  if (known.size > MOST_KNOWN) known.delete(known.keys().next().value);
}

/** While nothing else is asked, the slider's other stops are tuned, the nearest first. */
async function tuneAhead({options, ...sources}, mine) {
  await new Promise(resolve => setTimeout(resolve, IDLE_MS));
  const here = Number($("slider").value), distance = ms => Math.abs(STOPS.indexOf(ms) - here);
  for (const ms of STOPS.toSorted((a, b) => distance(a) - distance(b))) {
    if (mine !== turn || state.gains || !$("stop").hidden) return;
    const asked = {...sources, options: {...options, ms}}, key = keyOf(asked), began = performance.now();
    if (known.has(key)) continue;
    aheadOf = key;
    const found = await ahead.ask("design", asked).catch(() => undefined);
    if (found) keep(key, found);
    if (found === null || performance.now() - began > QUICK_MS) return;
  }
  if (mine === turn) $("slider").dataset.ready = "";
}

/** Only MPC needs the heater's watts. A log that chooses MPC by itself also gives them. */
function askForPower() {
  tuning.applies("heater_power", tuning.named("target")[0].value.endsWith("-mpc"));
}

/** An empty field shows the value that is used for it. */
function showFilled(filled) {
  for (const name of ["target", "goal"]) {
    const [field] = tuning.named(name);
    field.options[0].text = !field.value && filled[name] ? title(filled[name]) : "automatic";
  }
  const [type] = tuning.named("type");
  type.options[0].text = !type.value && filled.target?.endsWith("-mpc") ? "MPC" : "automatic";
  for (const name of tuning.names) {
    tuning.named(name).filter(field => field.type === "text").forEach((field, index) => {
      const own = [filled[name]].flat()[index];
      field.placeholder = own == null ? field.dataset.hint ?? "" : brief(own, name === "current" ? 6 : name === "tolerance" ? 3 : 4);
    });
  }
  tuning.named("limits")[0].parentElement.classList.toggle("needed", filled.limits === null);
  $("unit").textContent = "";
}

function showSlider(limit) {
  const gap = ms => Math.abs(ms - limit), isChosen = Boolean(tuning.named("ms")[0].value);
  if (limit) $("slider").value = STOPS.indexOf(STOPS.reduce((best, ms) => (gap(ms) < gap(best) ? ms : best)));
  $("slider").ariaValueText = `Ms ${limit}`;
  $("recommended").hidden = !isChosen;
  $("position").textContent = isChosen ? `Ms up to ${limit} ·` : tuned?.is_rigs_own ? "As the rig left it" : "The recommended setting";
}

function showFields() {
  const {filled, gains, signals, parameters} = tuned;
  showFilled(filled);
  showSlider(filled.ms);
  tuning.named("name")[0].closest("label").hidden = !tuned.takes_name && !tuning.named("name")[0].value;
  $("parameters").replaceChildren(...pairs(parameters));
  // Beside a long move, a fine tolerance would not show, and every design would look alike.
  $("close-up").checked = state.closeUp ?? filled.tolerance < 0.01 * Math.abs(filled.to - filled.from);
  $("unit").textContent = `of ${signals.output}${signals.unit && `, in ${signals.unit}`}`;
  const names = Object.keys(gains);
  if (names.join() !== [...$("gains").children].map(label => label.textContent).join()) {
    $("gains").replaceChildren(...names.map(name => make("label", {title: "Type a value, or press ↑ and ↓"}, name, make("input"))));
  }
  $("gains").querySelectorAll("input").forEach((field, index) => {
    field.value = brief((state.gains ?? Object.values(gains))[index], 6);
    field.ariaInvalid = null;
  });
}

function nudge(event) {
  const factor = {ArrowUp: 1.1, ArrowDown: 1 / 1.1}[event.key];
  if (!factor || !Number.isFinite(parsed(event.target.value))) return;
  event.preventDefault();
  event.target.value = brief(parsed(event.target.value) * factor);
  typed();
}

function typed() {
  const fields = [...$("gains").querySelectorAll("input")], gains = fields.map(field => parsed(field.value));
  fields.forEach((field, index) => (field.ariaInvalid = Number.isFinite(gains[index]) ? null : "true"));
  turn += 1;
  [ahead, tunes, edits].forEach(channel => channel.drop());
  outdated();
  $("undo").hidden = false;
  if (!gains.every(Number.isFinite)) return failure($("tune-verdict"), new Error(`Each gain needs a number.${whyNoNumber(fields.map(field => field.value))}`));
  [state.gains, state.gainsOf] = [gains, kindOf(tuned)];
  save();
  tryGains();
}

async function tryGains() {
  try {
    const found = await edits.ask("design", aboutGains());
    if (!found) return;
    edited = found;
    showResult();
  } catch (error) {
    $("tune").classList.add("stale");
    failure($("tune-verdict"), error, tryGains);
  }
}

function showResult() {
  isCurrent = true;
  const shown = result();
  const onward = shown.paste && button("Take it away →", () => show("take"), "primary");
  const warnings = [...shown.warnings, ...(shown.tips ?? []).map(text => `Tip: ${text}`)];
  verdict($("tune-verdict"), {...shown, warnings}, onward);
  $("tune").classList.remove("stale", "unknown", "refused");
  $("undo").hidden = !edited;
  $("table-heading").textContent = tuned.heading;
  $("sure").replaceChildren(...(shown.sure ?? [shown.headline]).map(text => make("li", {}, text)));
  $("tune-notes").replaceChildren(...worded((shown.notes ?? []).join(" "), "tune"));
  compare();
  document.dispatchEvent(new Event("design"));
}

/** A column of each table, by the rows' labels, which differ between controllers. */
function compare() {
  pins.refresh();
  const pinned = pins.shownPins(), sides = [tuned, edited, ...pinned].filter(Boolean), labels = [];
  for (const side of sides) {
    side.table.forEach(([label], row) => {
      if (!labels.includes(label)) labels.splice(row ? labels.indexOf(side.table[row - 1][0]) + 1 : 0, 0, label);
    });
  }
  const cells = (side, label) => side.table.find(row => row[0] === label)?.slice(1) ?? side.table[0].slice(1).map(() => "–");
  const rows = labels.map(label => [label, ...sides.flatMap(side => cells(side, label))]);
  $("table").replaceChildren(table(rows, tuned.table[0].length - (edited ? 0 : 1)));
  drawResponses(tuned, edited, pinned);
}
