// The profiler as an anywidget, in step with its `Profiler` in Python.

import { unpack } from "./models/arrays.js";
import { mount } from "./profiler.js";

/**
 * @typedef {object} WidgetModel
 * @property {(name: string) => any} get
 * @property {(name: string, value: unknown) => void} set
 * @property {() => void} save_changes
 * @property {(content: object) => void} send
 * @property {(event: string, listener: (content: any) => void) => void} on
 */

const PATIENCE_MILLISECONDS = 20_000; // for the kernel's answer; it may be busy with another cell

/** @type {(view: {model: WidgetModel, el: HTMLElement}) => () => void} */
const render = ({ model, el }) => {
  /** @type {Map<string, (answer: any) => void>} */
  const waiting = new Map();
  /** @type {(question: object) => Promise<any>} */
  const request = (question) =>
    new Promise((resolve, reject) => {
      const id = String(Math.random());
      waiting.set(id, (answer) =>
        "error" in answer ? reject(answer.error) : resolve(answer.value),
      );
      const silence =
        "Python has not answered, so the plots are out of date. Is the kernel running?";
      window.setTimeout(() => waiting.delete(id) && reject(silence), PATIENCE_MILLISECONDS);
      model.send({ id, ...question });
    });
  model.on("msg:custom", (answer) => {
    waiting.get(answer.id)?.(answer);
    waiting.delete(answer.id);
  });

  /** @type {unknown} */
  let own = null;
  const show = mount(el, model.get("study"), model.get("state"), {
    async ask(response, rows, banded) {
      const { values } = unpack(await request({ response, rows, banded }));
      return rows.map((_, i) => [...values.subarray(3 * i, 3 * i + 3)]);
    },
    best: (aim) => request({ aim }),
    save(state) {
      own = state;
      model.set("state", state);
      model.save_changes();
    },
  });
  model.on("change:state", () => model.get("state") !== own && show(model.get("state")));

  // The copy that works without a kernel gives way while this one is alive.
  const hiding = document.createElement("style");
  hiding.textContent = `.${model.get("mark")} { display: none }`;
  el.append(hiding);
  const removeCopies = () => {
    for (const copy of document.querySelectorAll(`.${model.get("mark")} .mdp-profiler`))
      copy.remove();
  };
  requestAnimationFrame(removeCopies);
  return () => hiding.remove();
};

export default { render };
