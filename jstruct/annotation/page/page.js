// The page's state, and its requests. Nothing moves on until the server has confirmed an answer.

import { makeEditor } from "./editor.js";
import { $ } from "./elements.js";
import { makeList, renderConflicts } from "./list.js";
import { renderProgress, renderReview } from "./progress.js";

const UNREACHABLE = "Not saved: the server does not answer. Start it again, and open its new link.";
let state = null;
let current = null; // The question under the cursor. A new ranking never moves it.
let earlier = null; // An answer that the person has gone back to.
let wantsEditor = null;
let isOver = false;
let refusal = ""; // It stays until the person's next request.
let queue = Promise.resolve(); // Requests go one at a time, so none overtakes another.
const answered = new Map(); // The questions of this visit by their place, with their guesses.

const shown = () => earlier ?? current;
const usesEditor = () => state.has_editor && Boolean(wantsEditor || earlier || current?.whole);

function render() {
  wantsEditor ??= state.prefers_editor;
  current ??= state.questions[0] ?? null;
  $("editor").hidden = isOver || !usesEditor();
  $("list").hidden = isOver || usesEditor();
  (usesEditor() ? editor : list).render(state, shown());
  $("switch").hidden = isOver || !state.has_editor || Boolean(earlier || current?.whole);
  $("switch").lastChild.textContent = usesEditor() ? "yes-or-no list" : "span editor";
  $("finish").hidden = isOver;
  $("finished").hidden = Boolean(shown()) && !isOver;
  $("finished").textContent = closingWords();
  renderConflicts(state.conflicts, (number) => send(() => update("withdraw", { number })));
  state.is_review ? renderReview(state, isOver ? null : shown()) : renderProgress(state);
  if (isOver || !shown()) $("prompt").textContent = isOver ? "Finished" : "No question is waiting";
  showProblem(refusal || state.problem);
}

function closingWords() {
  const [corpus, model] = state.files;
  if (isOver && state.is_review) return `The terminal says when the corrected copy is in ${corpus}.`;
  if (isOver) return `Your answers are in ${corpus}.${model ? ` The terminal says when the model is in ${model}.` : ""}`;
  if (state.busy && state.answered !== state.budget) return "Looking for more questions…";
  return "That is all. Your answers are saved: press finish, or Ctrl-C in the terminal.";
}

function showProblem(text) {
  $("problem").textContent = text;
  $("problem").hidden = !text;
}

async function request(path, body) {
  const headers = { "Content-Type": "application/json" };
  const response = await fetch(path, body && { method: "POST", headers, body: JSON.stringify(body) });
  const result = await response.json();
  if (!response.ok) throw new Error(result.error);
  return result;
}

async function update(path, body) {
  state = await request(path, body);
  if (body) refusal = "";
}

function send(action) {
  queue = queue.then(action).then(render, (error) => {
    const isUnreachable = error instanceof TypeError || error instanceof SyntaxError;
    refusal = isUnreachable ? "" : error.message;
    showProblem(refusal || UNREACHABLE);
  });
}

function reply(path, body) {
  const asked = shown();
  send(async () => {
    if (!asked || asked !== shown()) return; // A second key before the first was confirmed.
    await update(path, { place: asked.place, ...body(asked) });
    if (asked === current) answered.set(String(asked.place), asked);
    // A correction may have changed what is known of the waiting question's sentence.
    if (asked === current || asked.place[0] === current?.place[0]) current = null;
    earlier = null;
  });
}

const page = {
  answer: (verdict, labels) => reply("answer", (asked) => ({ verdict, labels: labels ?? (asked.guess ? [asked.guess] : []) })),
  edit: (spans, outside) => reply("edit", () => ({ spans, outside, offered: state.types.map((type) => type.name) })),
  addType: (name, then) => send(() => update("type", { name }).then(then)),
  removeType: (name) => send(() => update("type", { remove: name })),
  undo: () => send(async () => {
    const last = earlier ?? state.recent.at(-1);
    if (!last) return;
    await update("withdraw", { number: last.number });
    const place = String(last.place);
    const again = state.questions.find((item) => String(item.place) === place) ?? answered.get(place);
    const isMarked = last.verdict === "marked";
    current = { ...(again ?? { ...last, number: undefined, whole: isMarked, guess: isMarked ? "" : (last.labels[0] ?? "") }) };
    earlier = null;
  }),
  step: (direction) => send(async () => {
    const number = direction > 0 ? earlier?.after : earlier ? (earlier.before ?? earlier.number) : state.recent.at(-1)?.number;
    earlier = number ? await request(`answer/${number}`) : null;
  }),
};
const editor = makeEditor(page);
const list = makeList(page);

function switchView() {
  if ($("switch").hidden) return;
  wantsEditor = !usesEditor();
  render();
}

$("switch").onclick = switchView;
$("finish").onclick = () => send(async () => {
  await update("finish", {});
  isOver = true;
});
// A click must not leave the focus on a button, where Enter would press it again.
document.onmousedown = (event) => event.target.closest("button") && event.preventDefault();
document.onkeydown = (event) => {
  if (!state || isOver || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "Enter" && event.target.closest("button")) return;
  const action = event.key.toLowerCase() === "l" ? switchView : (usesEditor() ? editor : list).actionOf(event);
  if (!action) return;
  event.preventDefault();
  action(event);
};

send(() => update("state"));
setInterval(() => !isOver && (state?.busy || state?.encoded < 1) && send(() => isOver || update("state")), 700);
