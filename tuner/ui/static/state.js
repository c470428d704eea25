// What the user has asked for. It belongs to this tab, and outlasts a reload.

import {$, make} from "./dom.js";

const KEY = location.pathname;
/** A log with no drive needs some fields of the tuning form. Their twins are named logged_…, and show the same values. */
export const twinOf = name => name.match(/^logged_(.*)/)?.[1];
const fresh = () => ({logs: [], after: null, fields: {}, unlisted: {}, gains: null, pins: [], closeUp: null});

export const state = {step: "log", rig: {}, ...fresh(), ...JSON.parse(sessionStorage.getItem(KEY))};

export function save() {
  try {
    sessionStorage.setItem(KEY, JSON.stringify(state));
  } catch {
    // The browser's room is used up, and the page works on without it.
  }
}

/** NaN unless it is a number. A comma may be the decimal mark. */
export const parsed = text => (text.trim() ? Number(text.trim().replace(",", ".").replace("−", "-")) : NaN);
export const brief = (value, digits = 4) => {
  const rounded = Number(value.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
};

/** An option's value as one list. Values by name become each name followed by its own. */
const words = value => (value?.constructor === Object ? Object.entries(value).flat(2) : [value ?? []].flat());

/** A form whose fields are options. Fields that share a name make up one list, or rows that each start with a name. */
export class Fields {
  constructor(id) {
    this.form = $(id);
    this.form.onsubmit = event => event.preventDefault();
  }

  named(name) {
    return [...this.form.querySelectorAll(`[name=${name}]`)];
  }

  get names() {
    return [...new Set([...this.form.querySelectorAll("[name]")].map(field => field.name))];
  }

  #key(name) {
    return twinOf(name) ? `tuning ${twinOf(name)}` : `${this.form.id} ${name}`;
  }

  #texts(name) {
    return state.fields[this.#key(name)] ?? [];
  }

  set(name, value) {
    state.fields[this.#key(name)] = words(value).map(String);
    this.restore([name]);
    save();
  }

  restore(names = this.names) {
    for (const name of names) {
      this.named(name).forEach((field, index) => {
        const text = this.#texts(name)[index] ?? "";
        if (field.type === "checkbox") field.checked = Boolean(text) && text !== "false";
        else if (field.options && ![...field.options].some(option => option.value === text)) field.add(new Option(text, text, true, true));
        else field.value = text;
      });
    }
  }

  offer(name, choices) {
    for (const field of this.named(name)) field.replaceChildren(...choices.map(([value, text]) => make("option", {value}, text)));
    this.restore([name]);
  }

  /** A field that does not apply is neither shown nor sent. */
  applies(name, does) {
    for (const field of this.named(name)) field.disabled = field.closest("label, fieldset").hidden = !does;
  }

  onChange(changed) {
    const keep = (name, text) => {
      state.fields[this.#key(name)] = this.named(name).map(text);
      save();
    };
    const typed = field => (field.type === "checkbox" ? (field.checked ? "true" : "") : field.value);
    // Where one end of a pair was typed, the other keeps the value that it shows. That is not
    // written into its field, where the user may be about to type.
    const typedOrShown = field => typed(field) || (Number.isFinite(parsed(field.placeholder ?? "")) ? field.placeholder : "");
    this.form.addEventListener("input", ({target}) => target.name && keep(target.name, typed));
    this.form.addEventListener("change", ({target}) => {
      if (!target.name) return;
      keep(target.name, this.named(target.name).some(typed) ? typedOrShown : typed);
      changed(target.name);
    });
  }

  /** Throws where a field holds no number, since leaving it out would answer another question. */
  get options() {
    const found = {}, wrong = [];
    for (const name of this.names.filter(each => !this.named(each)[0].disabled)) {
      const fields = this.named(name), texts = fields.map((_, index) => (this.#texts(name)[index] ?? "").trim());
      const given = texts.some(Boolean);
      if (fields[0].dataset.width) {
        if (given) found[name] = byName(fields, texts);
        else for (const field of fields) field.ariaInvalid = null;
        continue;
      }
      const values = texts.map((text, index) => value(fields[index], text)).filter(each => each !== "");
      fields.forEach((field, index) => {
        const isWrong = given && typeof values[index] === "number" && !Number.isFinite(values[index]);
        field.ariaInvalid = isWrong ? "true" : null;
        if (isWrong) wrong.push([field.dataset.link ?? name, fields.length, !texts[index]]);
      });
      if (given) found[twinOf(name) ?? name] = values.length > 1 ? values : values[0];
    }
    for (const [label, count, unfinished] of wrong) {
      const message = `“${label}” needs ${count > 1 ? `${count} numbers` : "a number"}.`;
      throw Object.assign(new Error(message), {unfinished});
    }
    return found;
  }
}

/** Each row's values under the name in its first box. Throws where a row is only partly right. */
function byName(fields, texts) {
  const width = Number(fields[0].dataset.width), found = {};
  for (const field of fields) field.ariaInvalid = null;
  for (let first = 0; first < fields.length; first += width) {
    const row = texts.slice(first, first + width);
    if (!row.some(Boolean)) continue;
    const [name, ...rest] = row.map((text, index) => value(fields[first + index], text));
    const wrong = [name, ...rest].findIndex(each => each === "" || Number.isNaN(each));
    if (wrong >= 0) {
      const field = fields[first + wrong], needed = field.dataset.kind ? `a ${field.dataset.hint}` : `a number for “${field.dataset.hint}”`;
      field.ariaInvalid = "true";
      throw Object.assign(new Error(`“${field.dataset.link}” needs ${needed}.`), {unfinished: !row[wrong]});
    }
    found[name] = rest.length > 1 ? rest : rest[0];
  }
  return found;
}

function value(field, text) {
  const kind = field.dataset.kind;
  if (field.type === "checkbox") return text === "true" ? field.getAttribute("value") ?? true : text !== "false" && (parsed(text) || text);
  if (kind === "text" || (kind && !Number.isFinite(parsed(text)))) return text;
  return parsed(text);
}

export const reading = new Fields("reading"), tuning = new Fields("tuning");

/** Start over with other logs. An option with no field of its own is still passed on. */
export function begin(logs, options = {}) {
  const rig = Object.entries(state.fields).filter(([key]) => key.startsWith("rig"));
  Object.assign(state, fresh(), {logs, fields: Object.fromEntries(rig)});
  for (const [name, given] of Object.entries(options)) {
    const form = [reading, tuning].find(each => each.named(name).length >= Math.max(words(given).length, 1));
    if (form) form.set(name, given);
    else state.unlisted[name] = given;
  }
  reading.restore();
  tuning.restore();
  save();
  document.dispatchEvent(new Event("begin"));
}

const ids = () => state.logs.map(log => log.id);
export const aboutLog = () => ({logs: ids(), options: {...state.unlisted, ...reading.options}});
export function aboutTuning() {
  const {heater_power, ...options} = {...aboutLog().options, ...tuning.options};
  if (heater_power !== undefined) options.firmware_settings = {...options.firmware_settings, heater_power};
  return {logs: ids(), options};
}
export const aboutGains = () => ({...aboutTuning(), gains: state.gains});
