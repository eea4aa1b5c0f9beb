// The yes-or-no list: each question is a word in its context.

import { $, element, matching, numbered } from "./elements.js";

function row(item, note) {
  const cell = (name) => element("td", name, element("bdi", "", item[name]));
  return element("tr", "", cell("left"), cell("word"), cell("right"), element("td", "note", note));
}

function describe(answer) {
  const labels = answer.labels.join(answer.verdict === "marked" ? ", " : " or ");
  return answer.verdict === "skip" ? "skip" : `${answer.verdict} ${labels}`.trim();
}

export function renderConflicts(conflicts, withdraw) {
  const withButton = (answer) => {
    const button = element("button", "", `take back “${describe(answer)}”`);
    button.onclick = () => withdraw(answer.number);
    return row(answer, button);
  };
  $("conflicts").replaceChildren(...conflicts.map((clash) => element("tbody", "", ...clash.map(withButton))));
  $("clashes").hidden = !conflicts.length;
}

// `page` has `answer(verdict, labels)` and `undo()`.
export function makeList(page) {
  const chosen = new Set();
  let choices = [];
  let shown = null;
  const visible = () => matching(choices, $("filter").value);

  function toggle(name) {
    if (name !== undefined && !chosen.delete(name)) chosen.add(name);
    renderChoices();
  }

  function renderChoices() {
    const button = (name, index) => numbered(name, index, chosen.has(name), () => toggle(name));
    $("choices").replaceChildren(...visible().map(button));
    $("confirm").disabled = !chosen.size;
  }

  function render(state, current) {
    if (current !== shown) chosen.clear();
    // The types have the same digits as in the editor.
    [choices, shown] = [[...new Set([...(state.has_editor ? state.types : []).map((type) => type.name), ...state.choices])], current];
    const later = state.questions.filter((item) => String(item.place) !== String(current?.place));
    const rows = (current ? [current, ...later] : []).map((item) => row(item, item.guess && `${item.given ? `${item.given} → ` : ""}${item.guess}?`));
    $("prompt").textContent = choices.length ? "Is the label right?" : "Is this one word here?";
    $("list").className = state.spaced ? "spaced" : "";
    $("recent").replaceChildren(...state.recent.map((item) => row(item, describe(item))));
    $("questions").replaceChildren(...rows);
    $("chooser").hidden = !choices.length;
    for (const id of ["yes", "no", "skip"]) $(id).disabled = !current;
    $("undo").disabled = !state.recent.length;
    renderChoices();
  }

  const actions = {
    yes: () => page.answer("yes"),
    no: () => page.answer("no"),
    skip: () => page.answer("skip"),
    confirm: () => chosen.size && page.answer("yes", [...chosen]),
    undo: page.undo,
  };
  const keys = { y: actions.yes, n: actions.no, s: actions.skip, u: page.undo, "/": () => $("filter").focus() };

  function actionOf(event) {
    if (event.repeat) return undefined;
    if (/^[1-9]$/.test(event.key)) return () => toggle(visible()[event.key - 1]);
    return event.key === "Enter" && chosen.size ? actions.confirm : keys[event.key.toLowerCase()];
  }

  for (const [id, action] of Object.entries(actions)) $(id).onclick = action;
  $("filter").oninput = renderChoices;
  $("filter").onkeydown = (event) => {
    event.stopPropagation();
    if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
    const name = event.key === "Enter" ? visible()[0] : undefined;
    $("filter").value = "";
    $("filter").blur();
    toggle(name);
  };
  return { render, actionOf };
}
