// Text from the corpus, and the names of types, only ever go into the page as text nodes.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

// A button for one of several names. The first nine have a digit as their key.
export function numbered(name, index, isPressed, onclick) {
  const key = index < 9 ? [element("kbd", "", String(index + 1)), " "] : [];
  const button = element("button", "", ...key, element("bdi", "", name));
  button.setAttribute("aria-pressed", isPressed);
  button.onclick = onclick;
  return button;
}

// The names that contain what was typed, the best fit first.
export function matching(names, text) {
  const typed = text.trim().toLowerCase();
  const fit = (name) => (name.toLowerCase() === typed) + name.toLowerCase().startsWith(typed);
  return names.filter((name) => name.toLowerCase().includes(typed)).sort((a, b) => fit(b) - fit(a));
}
