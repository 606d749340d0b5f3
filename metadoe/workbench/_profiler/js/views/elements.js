// Making elements, and following the pointer. Users' text only ever goes into text nodes and
// attributes, so it is never read as HTML.

/** @typedef {Record<string, string | number | boolean>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes
 */
export function set(element, attributes) {
  for (const name in attributes) {
    const value = String(attributes[name]);
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {(Node | string)[]} children
 */
export function make(tag, className = "", ...children) {
  const element = document.createElement(tag);
  element.className = className.replace(/\S+/g, "mdp-$&");
  element.append(...children);
  return element;
}

/**
 * The name of a factor or response, whose lines break after underscores.
 * @type {(text: string) => HTMLElement}
 */
export const nameOf = (text) => {
  const words = text.split(/(?<=_)/).flatMap((word) => [word, make("wbr")]);
  return set(make("div", "name", ...words), { title: text });
};

/** @type {(element: Element, text: string) => void} */
export const write = (element, text) => {
  if (element.textContent !== text) element.textContent = text;
};

/** @type {(text: string, action: () => void) => HTMLButtonElement} */
export const button = (text, action) => {
  const element = set(make("button", "", text), { type: "button" });
  element.addEventListener("click", action);
  return element;
};

/** @type {(name: string, options: string[], chosen: (i: number) => void) => HTMLSelectElement} */
export const menu = (name, options, chosen) => {
  const element = make("select", "", ...options.map((text) => make("option", "", text)));
  element.addEventListener("change", () => chosen(element.selectedIndex));
  return set(element, { "aria-label": name });
};

/** @type {(share: number) => string} */
export const percent = (share) => `${(100 * share).toFixed(2)}%`;

/**
 * A drawing that fills its parent, with a path for each name. Its coordinates are made by `point`.
 * @type {(...names: string[]) => [SVGElement, (name: string, path: string) => void]}
 */
export const drawing = (...names) => {
  const space = "http://www.w3.org/2000/svg";
  const svg = document.createElementNS(space, "svg");
  set(svg, { viewBox: "0 0 1000 1000", preserveAspectRatio: "none", "aria-hidden": true });
  const paths = names.map((name) =>
    set(document.createElementNS(space, "path"), { class: `mdp-${name}` }),
  );
  svg.append(...paths);
  return [svg, (name, d) => set(paths[names.indexOf(name)], { d })];
};

/**
 * A point of a path, from its shares of the width and of the height, counted from the lower left.
 * @type {(x: number, y: number) => string}
 */
export const point = (x, y) =>
  `${Math.round(1000 * x)} ${Math.round(1000 - 1000 * Math.min(Math.max(y, -1), 2))}`;

/**
 * Report the pointer's place in `area`, as shares from its lower left, while `handle` is dragged.
 * @type {(handle: HTMLElement, area: Element, moved: (x: number, y: number) => void) => void}
 */
export const onDrag = (handle, area, moved) => {
  /** @param {PointerEvent} event */
  const report = ({ clientX, clientY }) => {
    const box = area.getBoundingClientRect();
    moved((clientX - box.left) / box.width, (box.bottom - clientY) / box.height);
  };
  handle.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    handle.setPointerCapture(event.pointerId);
    report(event);
  });
  handle.addEventListener("pointermove", (event) => {
    if (handle.hasPointerCapture(event.pointerId)) report(event);
  });
};

/** @type {Record<string, number>} */
const KEY_STEPS = {
  ArrowRight: 1,
  ArrowUp: 1,
  ArrowLeft: -1,
  ArrowDown: -1,
  PageUp: 10,
  PageDown: -10,
  End: Infinity,
  Home: -Infinity,
};

/** @type {(element: HTMLElement, stepped: (steps: number) => void) => void} */
export const onKeys = (element, stepped) => {
  element.tabIndex = 0;
  element.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(KEY_STEPS, event.key) || event.altKey || event.ctrlKey || event.metaKey)
      return;
    event.preventDefault();
    event.stopPropagation();
    stepped(KEY_STEPS[event.key]);
  });
};
