// Forms whose fields are options.

import {$, make} from "./dom.js";

/** A log with no drive needs some fields of the tuning form. Their twins are named logged_…, and show the same values. */
export const twinOf = name => name.match(/^logged_(.*)/)?.[1];

const isAmbiguous = text => /^[-−+]?[1-9]\d{0,2},\d{3}$/.test(text.trim());
/** NaN unless it is a number. A comma may be the decimal mark, unless it may as well part thousands. */
export const parsed = text => (text.trim() && !isAmbiguous(text) ? Number(text.trim().replace(",", ".").replace("−", "-")) : NaN);
/** The end of a message on texts that are not all numbers. */
export const whyNoNumber = texts => texts.filter(isAmbiguous).slice(0, 1).map(text => ` ${text.trim()} may be read two ways: write ${text.trim().replace(",", "")} or ${text.trim().replace(",", ".")}.`).join("");
export const brief = (value, digits = 4) => {
  const rounded = Number(value.toPrecision(digits));
  return rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : String(rounded);
};

/** An option's value as one list. Values by name become each name followed by its own. */
export const words = value => (value?.constructor === Object ? Object.entries(value).flat(2) : [value ?? []].flat());

/** A form whose fields are options. Fields that share a name make up one list, or rows that each start with a name. */
export class Fields {
  #state;

  /** The texts that are typed are kept in `state.fields`. */
  constructor(id, state) {
    this.#state = state;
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
    return this.#state.fields[this.#key(name)] ?? [];
  }

  set(name, value) {
    const texts = words(value).map(String), isList = ["words", "numbers"].includes(this.named(name)[0]?.dataset.kind);
    this.#state.fields[this.#key(name)] = isList ? [texts.join(" ")] : texts;
    this.restore([name]);
    document.dispatchEvent(new Event("typed"));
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
      this.#state.fields[this.#key(name)] = this.named(name).map(text);
      document.dispatchEvent(new Event("typed"));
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
        const isWrong = given && [values[index]].flat().some(Number.isNaN);
        field.ariaInvalid = isWrong ? "true" : null;
        if (isWrong) wrong.push([field.dataset.link ?? name, fields.length, !texts[index], texts]);
      });
      if (given) found[twinOf(name) ?? name] = values.length > 1 ? values : values[0];
    }
    for (const [label, count, unfinished, texts] of wrong) {
      const message = `“${label}” needs ${count > 1 ? `${count} numbers` : "a number"}.${whyNoNumber(texts)}`;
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
  if (kind === "switch") return text !== "false";
  if (kind === "numbers") return text.split(/\s+/).map(parsed);
  if (kind === "words") return text.split(/\s+/);
  if (kind === "text" || (kind && !Number.isFinite(parsed(text)))) return text;
  return Number.isFinite(parsed(text)) ? parsed(text) : NaN;
}
