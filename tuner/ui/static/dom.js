// The page's small parts. Whatever comes from a log is set as text, never as markup.

export const $ = id => document.getElementById(id);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.filter(Boolean));
  return element;
}

export const button = (text, onclick, className = "") =>
  make("button", {type: "button", onclick, className}, text);

export function show(step) {
  document.dispatchEvent(new CustomEvent("step", {detail: step}));
}

/** A message quotes an option's label, and perhaps a choice. Here that becomes a link to its field. */
export function worded(text, step) {
  return text.split(/“([^”]+)”/).map((part, index) => {
    if (index % 2 === 0) return part;
    const [label, word] = part.split(": ");
    const fields = [...document.querySelectorAll("[data-link]")].filter(each => each.dataset.link === label && !each.closest("#no-drive[hidden]"));
    const field = fields.find(each => each.closest("section").id === step) ?? fields[0];
    if (!field) return `“${part}”`;
    // A log with no drive has twins of some fields, under names of their own.
    const name = field.name.startsWith("logged_") ? (field.closest("fieldset")?.querySelector("legend") ?? field.closest("label")).firstChild.nodeValue.split(",")[0].trim() : label;
    const choice = word && [...field.options ?? []].find(option => option.value === word);
    if (choice) return button(`“${name}: ${choice.text}”`, () => reveal(field, choice), "link");
    const isTick = field.type === "checkbox" && field.name !== "force";
    return button(`“${name}”`, () => reveal(field, isTick && field), "link");
  });
}

/** A link that names a `choice` also makes it. */
function reveal(field, choice) {
  show(field.closest("section").id);
  field.closest("details")?.setAttribute("open", "");
  field.focus();
  if (!choice) return;
  choice[choice === field ? "checked" : "selected"] = true;
  field.dispatchEvent(new Event("change", {bubbles: true}));
}

const MARKS = {good: "✓", caution: "⚠", bad: "✕", plain: ""};

export function verdict(place, {mood, headline, warnings = []}, ...actions) {
  const step = place.closest("section").id, mark = MARKS[mood];
  const lead = make("p", {}, mark && make("span", {className: "mark"}, mark), ...worded(headline, step));
  const list = make("ul", {}, ...warnings.map(text => make("li", {}, ...worded(text, step))));
  const text = make("div", {}, lead, warnings.length && list);
  place.replaceChildren(make("div", {className: `verdict ${mood}`}, text, ...actions.filter(Boolean)));
  place.ariaBusy = null;
}

/** Until its next verdict. With no `headline`, the last one stays in sight. */
export function waiting(place, headline) {
  if (headline) verdict(place, {mood: "plain", headline});
  place.ariaBusy = "true";
}

export function failure(place, error, again, ...actions) {
  const mood = error.cancelled || error.unfinished ? "plain" : "bad";
  const retry = (error.cancelled || error.gone) && again && button("Try again", again);
  verdict(place, {mood, headline: error.message}, retry, ...actions);
}

/** The first row heads the columns, and the column `lead` stands out. */
export function table([head, ...rows], lead = head.length - 1) {
  // A range, or the mark of a measured figure, may go to a line of its own.
  const parts = text => text.split(/(?<= )(?=\[|\(measured)/).map(part => make("span", {}, part));
  const cell = (text, index) => index
    ? make("td", {className: index === lead ? "lead" : ""}, ...parts(text))
    : make("th", {scope: "row"}, text);
  return make("table", {},
    make("tr", {}, ...head.map(text => make("th", {scope: "col"}, text))),
    ...rows.map(row => make("tr", {}, ...row.map(cell))));
}

export const pairs = rows => rows.flatMap(([label, text]) => [make("dt", {}, label), make("dd", {}, text)]);

export function copyable(text, label, className = "") {
  // A command must not wrap at a flag's dashes.
  const parts = className ? [text] : text.split(/( )/).map(word => (word === " " ? word : make("span", {}, word)));
  const block = make("pre", {className, tabIndex: 0}, ...parts);
  const copy = button(label, async () => {
    try {
      await navigator.clipboard.writeText(text);
      copy.textContent = "✓ Copied";
    } catch {
      getSelection().selectAllChildren(block);
      copy.textContent = "Selected: now press Ctrl-C";
    }
    setTimeout(() => (copy.textContent = label), 2500);
  }, className && "primary");
  return [copy, block];
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], {type: "application/octet-stream"}));
  make("a", {href, download: name}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function whatToPaste({advice, lines, file, text, files}) {
  const [copy, block] = text ? copyable(lines || text, lines ? "Copy these lines" : `Copy ${file}`, lines ? "lines" : "source") : [];
  const saves = Object.entries(files).map(([name, content]) => button(`Download ${name}`, () => download(name, content)));
  return [
    make("h2", {}, "What to paste"),
    make("p", {}, ...worded(advice)),
    make("div", {className: "row"}, copy, ...saves),
    block ?? "",
  ];
}
