// A factor's controls: a slider, a field for its value, and a lock.

import { position, shareAt, snap, unitAt, unitAtShare } from "../space.js";
import { factorTicks, formatted, roundStep, tickLabels, valueText } from "./axes.js";
import { button, make, menu, nameOf, onDrag, onKeys, percent, set } from "./elements.js";

/** @import {Context, View} from "../profiler.js" */
/** @import {Factor} from "../space.js" */

/**
 * The unit value so many key presses further on. A press moves about a hundredth of a range.
 * @type {(factor: Factor, u: number, steps: number) => number}
 */
const stepped = (factor, u, steps) => {
  const at = position(factor, u);
  if (factor.levels.length) return unitAt(factor, at + steps);
  if (factor.log && !factor.integer) return u + steps / 100;
  const step = roundStep((factor.log ? at : factor.high - factor.low) / 100);
  return unitAt(factor, at + steps * (factor.integer ? Math.max(step, 1) : step));
};

/** @type {(context: Context, j: number) => HTMLInputElement} */
const numberField = ({ study, move, tell }, j) => {
  const factor = study.factors[j];
  const field = set(make("input"), { "aria-label": `value of ${factor.name}`, size: 6 });
  field.addEventListener("change", () => {
    const value = field.value.trim() ? Number(field.value.replace("−", "-")) : NaN;
    const valid = value >= factor.low && value <= factor.high;
    set(field, { "aria-invalid": !valid });
    if (valid) return move({ [j]: unitAt(factor, value) });
    const [low, high] = [factor.low, factor.high].map((end) => formatted(end, 12));
    tell(`${factor.name} takes a number from ${low} to ${high} here, not “${field.value}”.`);
  });
  return field;
};

/** @type {(context: Context, j: number) => View} */
export const factorView = (context, j) => {
  const { study, move, change, state } = context;
  const factor = study.factors[j];
  const { levels, numbers } = factor;
  /** @param {number} u */
  const number = (u) => {
    const at = position(factor, u);
    if (levels.length) return numbers[Math.round(at)];
    return factor.integer ? Math.round(at) : Number(at.toPrecision(13));
  };

  const thumb = make("div", "thumb");
  const slider = make("div", "slider", thumb);
  set(slider, { role: "slider", "aria-label": factor.name });
  set(slider, { "aria-valuemin": number(0), "aria-valuemax": number(1) });
  onDrag(slider, slider, (x) => move({ [j]: unitAtShare(factor, x) }));
  onKeys(slider, (steps) => move({ [j]: snap(factor, stepped(factor, state().unit[j], steps)) }));
  const field = levels.length
    ? menu(`value of ${factor.name}`, levels, (i) => move({ [j]: unitAt(factor, i) }))
    : numberField(context, j);
  const lock = button("", () =>
    change({ locked: state().locked.map((on, i) => on !== (i === j)) }),
  );
  set(lock, { class: "mdp-lock", "aria-label": `lock ${factor.name}`, title: "Keep this value" });
  const ticks = make("div", "ticks", ...tickLabels("left", factorTicks(factor), levels.length > 0));
  const name = nameOf(factor.label);
  let shown = NaN;

  return {
    element: make("div", "factor", ticks, slider, make("div", "entry", field, lock), name),
    follow({ unit, locked }) {
      const text = valueText(factor, unit[j]);
      thumb.style.left = percent(shareAt(factor, unit[j]));
      set(slider, { "aria-valuenow": number(unit[j]), "aria-valuetext": text });
      set(slider, { "aria-readonly": locked[j] });
      set(lock, { "aria-pressed": locked[j] });
      field.disabled = locked[j];
      if (field instanceof HTMLSelectElement) {
        field.selectedIndex = Math.round(position(factor, unit[j]));
      } else if (unit[j] !== shown || field !== document.activeElement) {
        field.value = text;
        set(field, { "aria-invalid": false });
      }
      shown = unit[j];
    },
  };
};
