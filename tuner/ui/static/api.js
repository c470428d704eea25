// Requests to the server. On one channel a newer request ends the one before, so a late answer
// never replaces a newer one.

import {$} from "./dom.js";

const PATIENCE_MS = 400;
const waiting = new Set();

const problem = (message, more) => Object.assign(new Error(message), more);
const gone = () => problem("The server did not answer.", {gone: true});

async function answer(path, options) {
  const response = await fetch(`api/${path}`, options).catch(error => {
    if (error.name === "AbortError") throw error;
    $("gone").hidden = false;
    throw gone();
  });
  $("gone").hidden = response.status !== 403;
  if (response.ok) return response;
  const told = await response.json().catch(() => ({}));
  throw problem(told.error ?? `The server refused that: ${response.statusText}.`);
}

export const get = async path => (await answer(path)).json();
export const blob = async path => (await answer(path)).blob();
export const post = async (path, body) => (await (await answer(path, {method: "POST", body})).json()).result;

async function* lines(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk; !(chunk = await reader.read().catch(() => ({done: true}))).done;) {
    const whole = (rest + chunk.value).split("\n");
    rest = whole.pop();
    yield* whole.map(line => JSON.parse(line));
  }
}

export class Channel {
  #run = null;

  /** Work with a `title` shows its progress once it has taken a moment, and can be cancelled. */
  constructor(title) {
    this.title = title;
  }

  /** The result, or null if another request has taken its place. */
  async ask(view, asked) {
    this.drop();
    const run = (this.#run = {title: this.title, control: new AbortController(), began: performance.now()});
    if (this.title) waiting.add(run);
    try {
      const options = {method: "POST", body: JSON.stringify(asked), signal: run.control.signal};
      for await (const line of lines(await answer(view, options))) {
        if (run.control.signal.aborted) break;
        if ("error" in line) throw problem(line.error, line);
        if ("result" in line) return line.result;
        run.progress = line.progress ?? run.progress;
      }
      throw gone();
    } catch (error) {
      if (run !== this.#run) return null;
      throw run.control.signal.aborted ? problem("Cancelled.", {cancelled: true}) : error;
    } finally {
      waiting.delete(run);
      showWaiting();
    }
  }

  drop() {
    this.#run?.control.abort();
    this.#run = null;
  }
}

function showWaiting() {
  const run = [...waiting].findLast(each => performance.now() - each.began > PATIENCE_MS);
  $("busy").hidden = !run;
  if (!run) return;
  const slow = !run.progress && performance.now() - run.began > 3000;
  const text = `${run.title}…${slow ? " The first time, this compiles for a while." : ""}`;
  if ($("busy-text").textContent !== text) $("busy-text").textContent = text;
  if (run.progress) $("busy-share").value = run.progress[1];
  else $("busy-share").removeAttribute("value");
}

setInterval(showWaiting, 100);
$("cancel").onclick = () => waiting.forEach(run => run.control.abort());
