// The user's own fuzzy rules, which take the place of the choice of a controller.

import {$, show} from "./dom.js";
import {uploaded} from "./log.js";
import {remember, state, tuning} from "./state.js";

/** `onChange` is called when other rules, or none, are to be tuned. */
export function start(onChange) {
  const use = (rules, what) => {
    remember(what);
    state.rules = rules;
    onChange();
  };
  const take = async files => {
    $("rules-problem").textContent = "";
    show("tune");
    try {
      const [held] = await uploaded(files);
      if (held) use(held, `opening ${held.name}`);
    } catch (error) {
      $("rules-problem").textContent = `✕ ${error.message}`;
    }
  };
  $("choose-rules").onclick = () => $("file-rules").click();
  $("file-rules").onchange = ({target}) => {
    take([...target.files]);
    target.value = "";
  };
  document.addEventListener("dropped-rules", ({detail: files}) => take(files));
  $("drop-rules").onclick = () => use(null, `removing ${state.rules.name}`);
}

export function showFields() {
  const has = Boolean(state.rules);
  $("rules-name").textContent = state.rules?.name ?? "";
  $("choose-rules").hidden = has;
  $("drop-rules").hidden = !has;
  for (const name of ["fuzzy_inputs", "fuzzy_output"]) tuning.applies(name, has);
  for (const name of ["type", "feedforward", "notch"]) tuning.applies(name, !has);
}
