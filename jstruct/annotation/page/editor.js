// The span editor. A draft has the sentence's spans, the tokens that an answer will speak of (they
// are underlined), and the selection. Nothing is saved until the person accepts.

import { $, element, matching, numbered } from "./elements.js";

const HUES = 8;
const range = (start, stop) => Array.from({ length: stop - start }, (_, k) => start + k);
const overlap = (a, b) => a.start < b.stop && b.start < a.stop;

// `page` makes the requests: `edit`, `answer`, `undo`, `step`, `addType` and `removeType`.
export function makeEditor(page) {
  let state = null;
  let item = null;
  let draft = null;
  let history = [];
  const drafts = new WeakMap(); // Of the items that the person has left for a look at others.
  let isAdding = false; // The next type is a further candidate, and replaces none.
  let drag = null; // The token that stays while the pointer moves, and whether a span follows it.

  const names = () => state.types.map((type) => type.name);
  const hasTypes = () => state.choices.length > 0; // A segmenter's spans are words.
  const spanAt = (token) => draft.spans.find((span) => span.start <= token && token < span.stop);
  const selectedSpan = () => draft.spans.find((x) => x.start === draft.start && x.stop === draft.stop);
  const isSaid = (span) => range(span.start, span.stop).some((token) => draft.said.has(token));
  const isRightToLeft = () => getComputedStyle($("sentence")).direction === "rtl";

  function select(token) {
    const { start, stop } = spanAt(token) ?? { start: token, stop: token + 1 };
    Object.assign(draft, { start, stop });
  }

  function begin() {
    draft = structuredClone({ spans: item.spans, said: new Set(item.marked) });
    [history, isAdding, drag] = [[], false, null];
    select(item.marked[0]);
  }

  function remember() {
    history.push(structuredClone(draft));
  }

  // Makes the selection a span, in place of any that it touches; with null, no span at all.
  function put(types) {
    const { start, stop } = draft;
    draft.spans = draft.spans.filter((span) => !overlap(span, draft));
    if (types) draft.spans.push({ start, stop, types, known: false });
    for (const token of range(start, stop)) draft.said.add(token);
  }

  function giveType(name, isFurther = isAdding) {
    if (name === undefined && hasTypes()) return;
    const old = isFurther ? (selectedSpan()?.types ?? []) : [];
    const types = old.includes(name) && old.length > 1 ? old.filter((x) => x !== name) : [...new Set([...old, name])];
    remember();
    put(hasTypes() ? types : []);
    isAdding = false;
  }

  // A selected span moves with the selection. It is changed as it was before the gesture began.
  function resize(start, stop, before = draft) {
    if (!(0 <= start && start < stop && stop <= item.tokens.length)) return;
    draft = structuredClone(before);
    const span = selectedSpan();
    draft.spans = draft.spans.filter((each) => each !== span);
    Object.assign(draft, { start, stop });
    if (span) put(span.types);
  }

  function moveEdge(atStart, atStop) {
    if (selectedSpan()) remember();
    resize(draft.start + atStart, draft.stop + atStop);
  }

  function moveCursor(direction) {
    const token = direction > 0 ? draft.stop : draft.start - 1;
    if (0 <= token && token < item.tokens.length) select(token);
  }

  function statement(said) {
    const spans = draft.spans.filter((span) => range(span.start, span.stop).some((t) => said.has(t)));
    const outside = hasTypes() ? [...said].filter((token) => !spanAt(token)).sort((a, b) => a - b) : [];
    return { spans: spans.sort((a, b) => a.start - b.start), outside };
  }

  function accept(said) {
    const { spans, outside } = statement(said);
    if (spans.length || outside.length) page.edit(spans.map((x) => [x.start, x.stop, x.types]), outside);
  }

  function undo() {
    if (history.length) draft = history.pop();
    else page.undo();
  }

  // Drawing

  function piece(text, classes, token) {
    const node = element("span", Object.keys(classes).filter((name) => classes[name]).join(" "), text);
    if (token !== undefined) node.dataset.token = token;
    return node;
  }

  function drawSentence() {
    const isUnderlined = (token) => draft.said.has(token) || (spanAt(token) && isSaid(spanAt(token)));
    const isSelected = (token) => draft.start <= token && token < draft.stop;
    const token = (t) => piece(item.tokens[t], { token: true, said: isUnderlined(t), selected: isSelected(t) }, t);
    const gap = (t) => {
      const both = (test) => test(t - 1) && test(t);
      return piece(item.gaps[t].replace(/\r\n?|\n/g, " "), { said: both(isUnderlined), selected: both(isSelected) });
    };
    const nodes = [];
    for (let t = 0; t < item.tokens.length; t = spanAt(t)?.stop ?? t + 1) {
      const span = spanAt(t);
      nodes.push(gap(t), span ? drawSpan(span, token, gap) : token(t));
    }
    $("sentence").replaceChildren(...nodes);
  }

  function drawSpan(span, token, gap) {
    const inner = range(span.start, span.stop).flatMap((t) => (t > span.start ? [gap(t), token(t)] : [token(t)]));
    if (span === selectedSpan()) {
      inner.unshift(piece("", { handle: true, start: true }));
      inner.push(piece("", { handle: true, end: true }));
    }
    const label = element("bdi", "type", span.types.join(" or ") + (span.known ? " ✓" : ""));
    label.dataset.token = span.stop - 1;
    const hue = Math.max(names().indexOf(span.types[0]), 0) % HUES;
    const kind = span.known || isSaid(span) ? "" : "guess";
    return element("mark", `hue${hue} ${kind}`, ...inner, ...(label.textContent ? [label] : []));
  }

  function drawMeaning() {
    const { spans, outside } = statement(draft.said);
    const words = (start, stop) => range(start, stop).map((t) => (t > start ? item.gaps[t] : "") + item.tokens[t]).join("");
    const quoted = (start, stop) => ["“", element("bdi", "", words(start, stop)), "”"];
    const claims = spans.map((x) => [...quoted(x.start, x.stop), " is ", element("bdi", "", x.types.join(" or ") || "a word")]);
    if (outside.length === 1) claims.push([...quoted(outside[0], outside[0] + 1), " is not an entity"]);
    if (outside.length > 1) claims.push([spans.length ? "nothing else underlined is an entity" : "nothing underlined is an entity"]);
    $("meaning").replaceChildren(...(claims.length ? ["Accept says: ", ...claims.flatMap((x, k) => (k ? ["; ", ...x] : x)), "."] : []));
    $("accept").disabled = !claims.length;
  }

  function drawTypes() {
    const given = draft ? (selectedSpan()?.types ?? []) : [];
    const buttons = matching(names(), $("name").value).map((name) => {
      const index = names().indexOf(name);
      const button = numbered(name, index, given.includes(name), acting((event) => giveType(name, isAdding || event.shiftKey)));
      button.className = `hue${index % HUES}`;
      button.append(element("small", "", String(state.types[index].count)));
      return button;
    });
    const remover = (name) => {
      const button = element("button", "", "remove ", element("bdi", "", name));
      button.onclick = () => page.removeType(name);
      return button;
    };
    $("unused").replaceChildren(...state.removable.map(remover));
    $("types").replaceChildren(...(hasTypes() ? buttons : [numbered("a word", 0, false, acting(() => giveType()))]));
  }

  function draw() {
    for (const id of ["sentence", "meaning", "tools"]) $(id).hidden = !item;
    for (const id of ["delete", "either", "naming"]) $(id).hidden = !hasTypes();
    for (const id of ["accept", "all", "pass"]) $(id).disabled = !item;
    $("revert").disabled = !history.length && !state.recent.length;
    $("either").setAttribute("aria-pressed", isAdding);
    drawTypes();
    if (!item) return;
    drawSentence();
    drawMeaning();
  }

  function render(newState, current) {
    const isNew = current !== item;
    const isSame = !isNew && JSON.stringify(newState.types) === JSON.stringify(state?.types);
    if (isNew && item) drafts.set(item, [draft, history]);
    [state, item] = [newState, current];
    if (isNew) [draft, history] = drafts.get(item) ?? [null, []];
    if (item && !draft) begin();
    if (draft) draft.spans = draft.spans.filter((span) => span.types.every((name) => names().includes(name)));
    const isEarlier = item?.number !== undefined;
    const marking = hasTypes() ? "Mark every entity in this sentence" : "Mark every word";
    $("prompt").textContent = isEarlier ? "An earlier answer" : item?.whole ? marking : "Is the underlined part right?";
    $("back").disabled = isEarlier ? item.before === null : !state.recent.length;
    $("forward").hidden = !isEarlier;
    if (!isSame) draw(); // Drawing anew would take a button from under a click or the focus.
    if (isNew) document.querySelector("#sentence .selected")?.scrollIntoView({ block: "nearest" });
  }

  // Input

  const acting = (action) => (event) => {
    if (item) action(event);
    draw();
  };
  const actions = {
    accept: acting(() => accept(draft.said)),
    all: acting(() => accept(new Set(range(0, item.tokens.length)))),
    pass: acting(() => (item.number === undefined ? page.answer("skip") : page.step(1))),
    revert: () => (undo(), draw()),
    back: () => page.step(-1),
    forward: () => page.step(1),
    delete: acting(() => hasTypes() && (remember(), put(null))),
    either: acting(() => (isAdding = !isAdding)),
    "start-earlier": acting(() => moveEdge(-1, 0)),
    "start-later": acting(() => moveEdge(1, 0)),
    "end-earlier": acting(() => moveEdge(0, -1)),
    "end-later": acting(() => moveEdge(0, 1)),
  };
  const keys = {
    enter: actions.accept, y: actions.accept, a: actions.all, s: actions.pass, u: actions.revert,
    b: actions.back, f: actions.forward, o: actions.either,
    delete: actions.delete, backspace: actions.delete, 0: actions.delete,
    home: acting(() => select(0)), end: acting(() => select(item.tokens.length - 1)),
    escape: acting(begin), "/": () => $("name").focus(),
  };

  function actionOf(event) {
    const across = { ArrowLeft: -1, ArrowRight: 1 }[event.key] * (isRightToLeft() ? -1 : 1);
    const along = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (across) return acting(() => (event.shiftKey ? moveEdge(0, across) : moveCursor(across)));
    if (along && event.shiftKey) return acting(() => moveEdge(along, 0));
    if (event.repeat) return undefined;
    // Letters and digits go by the key's place where the layout or an input method gives others.
    const placed = /^(?:Key|Digit)(.)$/.exec(event.code)?.[1].toLowerCase();
    const key = keys[event.key.toLowerCase()] || /^[a-z1-9]$/i.test(event.key) ? event.key.toLowerCase() : placed;
    if (/^[1-9]$/.test(key)) return acting(() => giveType(names()[key - 1], isAdding || (event.shiftKey && event.key !== key)));
    return keys[key];
  }

  function tokenUnder(event) {
    const node = document.elementFromPoint(event.clientX, event.clientY)?.closest("[data-token]");
    return node ? Number(node.dataset.token) : undefined;
  }

  $("sentence").onpointerdown = (event) => {
    const [token, handle] = [tokenUnder(event), event.target.closest(".handle")];
    if (event.button || !item || (token === undefined && !handle)) return;
    $("sentence").setPointerCapture(event.pointerId);
    if (handle) {
      remember();
      drag = { anchor: handle.classList.contains("start") ? draft.stop - 1 : draft.start, before: draft };
    } else if (event.shiftKey) {
      if (selectedSpan()) remember();
      resize(Math.min(draft.start, token), Math.max(draft.stop, token + 1));
    } else {
      select(token);
      drag = { anchor: token, isStill: true };
    }
    draw();
  };
  $("sentence").onpointermove = (event) => {
    const token = drag ? tokenUnder(event) : undefined;
    if (token === undefined || (drag.isStill && token === drag.anchor)) return;
    const [start, stop] = [Math.min(drag.anchor, token), Math.max(drag.anchor, token) + 1];
    drag.isStill = false;
    if (drag.before) resize(start, stop, drag.before);
    else Object.assign(draft, { start, stop });
    draw();
  };
  $("sentence").onpointerup = $("sentence").onpointercancel = () => (drag = null);

  function leaveName() {
    $("name").value = "";
    document.activeElement.blur();
    draw();
  }

  function addType() {
    const name = $("name").value.trim();
    if (!name) return $("name").focus();
    // The first token of a whole sentence is selected without the person's doing.
    const [asked, isChosen] = [item, item && !(item.whole && draft.start === 0 && draft.stop === 1)];
    page.addType(name, () => isChosen && item === asked && giveType(name));
    leaveName();
  }

  $("name").oninput = drawTypes;
  $("name").onkeydown = (event) => {
    event.stopPropagation();
    if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
    event.preventDefault();
    if (event.key === "Escape" || !$("name").value.trim()) return leaveName();
    const [found] = matching(names(), $("name").value);
    if (event.shiftKey) return addType();
    if (found === undefined) return; // A slip must not make a type. The button says how to add one.
    if (item) giveType(found);
    leaveName();
  };
  $("naming").onsubmit = (event) => (event.preventDefault(), addType());
  for (const [id, action] of Object.entries(actions)) $(id).onclick = action;
  return { render, actionOf };
}
