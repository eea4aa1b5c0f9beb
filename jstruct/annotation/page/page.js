"use strict";
// Corpus text only ever goes into the page as text nodes.

const $ = (id) => document.getElementById(id);
const chosen = new Set();
let state = null;
let current = null; // The question under the cursor. A new ranking never moves it.
let queue = Promise.resolve(); // Requests go one at a time, so none overtakes another.

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

function row(item, note) {
  const cell = (name) => element("td", name, element("bdi", "", item[name]));
  return element("tr", "", cell("left"), cell("word"), cell("right"), element("td", "note", note));
}

function describe(answer) {
  const labels = answer.verdict === "skip" ? "" : answer.labels.join(" or ");
  return `${answer.verdict} ${labels}`.trim();
}

function conflict(answers) {
  const rows = answers.map((answer) => {
    const button = element("button", "", `take back “${describe(answer)}”`);
    button.onclick = () => send(() => request("withdraw", { number: answer.number }));
    return row(answer, button);
  });
  return element("tbody", "", ...rows);
}

function visibleChoices() {
  const typed = $("filter").value.toLowerCase();
  const found = state.choices.filter((name) => name.toLowerCase().includes(typed));
  const fit = (name) => (name.toLowerCase() === typed) + name.toLowerCase().startsWith(typed);
  return found.sort((a, b) => fit(b) - fit(a));
}

function toggle(name) {
  if (name !== undefined && !chosen.delete(name)) chosen.add(name);
  renderChoices();
}

function renderChoices() {
  const buttons = visibleChoices().map((name, index) => {
    const key = index < 9 ? [element("kbd", "", String(index + 1)), " "] : [];
    const button = element("button", "", ...key, name);
    button.setAttribute("aria-pressed", chosen.has(name));
    button.onclick = () => toggle(name);
    return button;
  });
  $("choices").replaceChildren(...buttons);
  $("confirm").disabled = !chosen.size;
}

function render() {
  current ??= state.questions[0] ?? null;
  const later = state.questions.filter((item) => String(item.place) !== String(current.place));
  const shown = current ? [current, ...later] : [];
  document.body.className = state.spaced ? "spaced" : "";
  $("prompt").textContent = state.choices.length ? "Is the label right?" : "Is this one word here?";
  $("progress").max = state.budget;
  $("progress").value = state.answered;
  $("count").textContent = `${state.answered} of ${state.budget}`;
  $("model").textContent = [
    state.dev.length && `dev ${state.dev.join(" → ")}`,
    state.learnt && `learnt from ${state.learnt} answers`,
    state.retraining && "retraining…",
  ].filter(Boolean).join(" · ");
  $("recent").replaceChildren(...state.recent.map((item) => row(item, describe(item))));
  $("questions").replaceChildren(...shown.map((item) => row(item, item.guess && `${item.guess}?`)));
  $("conflicts").replaceChildren(...state.conflicts.map(conflict));
  $("clashes").hidden = !state.conflicts.length;
  $("finished").hidden = Boolean(current);
  $("chooser").hidden = !state.choices.length;
  for (const id of ["yes", "no", "skip"]) $(id).disabled = !current;
  $("undo").disabled = !state.recent.length;
  showProblem(state.problem);
  renderChoices();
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
  state = result;
}

// Nothing on the page changes until the server has confirmed it.
function send(action) {
  queue = queue.then(action).then(render, (error) => {
    const unreachable = error instanceof TypeError || error instanceof SyntaxError;
    showProblem(unreachable ? "Not saved: the server does not answer. Start it again, and open its new link." : error.message);
  });
}

function answer(verdict, labels) {
  const asked = current;
  send(async () => {
    if (!asked || asked !== current) return; // A second key before the first was confirmed.
    labels ??= asked.guess ? [asked.guess] : [];
    await request("answer", { place: asked.place, verdict, labels });
    current = null;
    chosen.clear();
  });
}

function undo() {
  send(async () => {
    const last = state.recent.at(-1);
    if (!last) return;
    await request("withdraw", { number: last.number });
    const again = state.questions.find((item) => String(item.place) === String(last.place));
    current = again ?? { ...last, guess: last.labels[0] ?? "" };
  });
}

const actions = {
  yes: () => answer("yes"),
  no: () => answer("no"),
  skip: () => answer("skip"),
  confirm: () => chosen.size && answer("yes", [...chosen]),
  undo,
};
const keys = { y: actions.yes, n: actions.no, s: actions.skip, u: undo, "/": () => $("filter").focus() };

for (const [id, action] of Object.entries(actions)) $(id).onclick = action;
$("filter").oninput = renderChoices;
$("filter").onkeydown = (event) => {
  event.stopPropagation();
  if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
  const name = event.key === "Enter" ? visibleChoices()[0] : undefined;
  $("filter").value = "";
  $("filter").blur();
  toggle(name);
};
document.onkeydown = (event) => {
  if (!state || event.repeat || event.ctrlKey || event.metaKey || event.altKey) return;
  let action = keys[event.key.toLowerCase()];
  if (/^[1-9]$/.test(event.key)) action = () => toggle(visibleChoices()[event.key - 1]);
  if (event.key === "Enter" && chosen.size) action = actions.confirm;
  if (!action) return;
  event.preventDefault();
  action();
};

send(() => request("state"));
setInterval(() => state?.retraining && send(() => request("state")), 700);
