// Step 3: the lines to paste, the files, and the command that gives the same.

import {Channel, blob} from "./api.js";
import {$, button, copyable, download, failure, make, show, table, verdict, whatToPaste} from "./dom.js";
import {aboutGains, state} from "./state.js";
import {result} from "./tune.js";

const FILES = {"report.html": "The report", "design.json": "The design", "model.json": "The model"};

export function start() {
  document.addEventListener("design", refresh);
  refresh();
}

function refresh() {
  const shown = result(), back = button("← Tune", () => show("tune"));
  $("take-body").hidden = !shown?.sure;
  if (!shown) return verdict($("take-verdict"), {mood: "plain", headline: "There are no gains yet. See step 2."}, back);
  verdict($("take-verdict"), shown, !shown.paste && back);
  if (!shown.sure) return;
  const nothing = make("p", {}, shown.verdict === "keep your gains" ? "Nothing: your gains stay as they are." : "Nothing, for the reason above.");
  $("paste").replaceChildren(
    ...(shown.paste ? whatToPaste(shown.paste) : [make("h2", {}, "What to paste"), nothing]),
    make("h2", {}, shown.heading),
    make("div", {className: "scroll"}, table(shown.table)),
  );
  $("downloads").replaceChildren(
    ...Object.entries(FILES).filter(([name]) => name !== "design.json" || shown.paste || shown.mood !== "bad").map(([name, title]) => button(`${title}: ${name}`, () => fetched(name))),
    shown.project ? button("To rerun it: project.toml", () => download("project.toml", shown.project)) : "",
    ...[...state.logs, state.earlier].filter(each => each?.hasNoFile).map(({id, name}) =>
      button(`For the command: ${name}`, () => blob(`held/${id}`).then(data => download(name, data), error => failure($("take-verdict"), error)))),
  );
  $("command").replaceChildren(...copyable(shown.command, "Copy the command").toReversed());
}

async function fetched(name) {
  try {
    download(name, await new Channel(`Writing ${name}`).ask(name, aboutGains()));
  } catch (error) {
    failure($("take-verdict"), error, () => fetched(name));
  }
}
