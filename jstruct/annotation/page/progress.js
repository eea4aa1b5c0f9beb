// How far the work has come: the counter, the model's state, and the learning curve.

import { $ } from "./elements.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [34, 350, 8, 108];
const percent = (share) => `${Math.round(100 * share)}%`;
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function shape(tag, attributes, text = "") {
  const node = document.createElementNS($("curve").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

// A point is the number of answers, the score, and perhaps the ends of its interval.
function drawCurve(points) {
  $("curve").toggleAttribute("hidden", points.length < 2);
  if (points.length < 2) return;
  const most = Math.max(...points.map(([count]) => count), 1);
  const top = Math.max(...points.map(([, score]) => score), 1);
  const y = (score) => BOTTOM - ((BOTTOM - TOP) * score) / top;
  const line = (column) => points.map((p) => `${LEFT + ((RIGHT - LEFT) * p[0]) / most},${y(p[column] ?? p[1])}`);
  const levels = [0, top / 2, top].flatMap((score) => [
    shape("line", { x1: LEFT, x2: RIGHT, y1: y(score), y2: y(score) }),
    shape("text", { x: LEFT - 4, y: y(score) + 3, "text-anchor": "end" }, percent(score)),
  ]);
  $("curve").replaceChildren(
    ...levels,
    shape("text", { x: LEFT, y: BOTTOM + 16 }, "0"),
    shape("text", { x: RIGHT, y: BOTTOM + 16, "text-anchor": "end" }, counted(most, "answer")),
    shape("polygon", { points: [...line(2), ...line(3).reverse()].join(" ") }),
    shape("polyline", { points: line(1).join(" ") }),
  );
}

function describeQuality({ dev, estimate, samples_needed }) {
  if (dev.length) return "The score on the dev file, after each retraining.";
  if (!estimate) return `Some questions are drawn at random. After ${Math.max(samples_needed, 1)} more of those that involve an entity, they estimate F1 here.`;
  const { f1, low, high, samples } = estimate;
  return `Estimated F1 ${percent(f1)} (likely ${percent(low)} to ${percent(high)}), from the last ${samples} random questions.`;
}

// An audit has findings in place of questions, and no model that learns.
export function renderReview(state, finding) {
  [$("progress").max, $("progress").value] = [state.budget, state.answered];
  $("count").textContent = `${state.answered} of ${state.budget}, ${state.changed} corrected`;
  $("prompt").textContent = finding?.number === undefined ? "Is the proposal right?" : "An earlier answer";
  $("finding").textContent = finding?.note ?? "";
  $("finding").hidden = !finding;
  $("pass").lastChild.textContent = "keep the file's";
  for (const id of ["add", "skip", "model"]) $(id).hidden = true;
}

export function renderProgress(state) {
  $("progress").hidden = state.budget === null;
  $("progress").max = state.budget ?? 1;
  $("progress").value = state.answered;
  const done = state.budget === null ? counted(state.answered - state.skipped, "answer") : `${state.answered} of ${state.budget}`;
  $("count").textContent = done + (state.skipped ? `, ${state.skipped} skipped` : "");
  $("model").textContent = [
    state.dev.length && `dev ${state.dev.join(" → ")}`,
    state.learnt && `learnt from ${counted(state.learnt, "answer")}`,
    !state.has_model && !state.retraining && "no model yet",
    state.retraining && "retraining…",
    state.encoded < 1 && `encoding the text: ${percent(state.encoded)}`,
  ].filter(Boolean).join(" · ");
  $("quality").hidden = !state.dev.length && !state.estimate && $("editor").hidden;
  $("estimate").textContent = describeQuality(state);
  $("settled").hidden = !state.has_settled;
  drawCurve(state.dev.length ? state.dev_curve : state.curve);
}
