// A response's desirability, from 0 at the left to 1 at the right, with handles that reshape it.

import { desirability } from "../goals.js";
import { clip } from "../models/arrays.js";
import { formatted, roundStep } from "./axes.js";
import { drawing, make, onDrag, onKeys, percent, point, set } from "./elements.js";

/** @import {Context, Row, View} from "../profiler.js" */
/** @import {Goal} from "../space.js" */

const VALUES = /** @type {const} */ (["low", "target", "high"]);
const MARGIN = 0.12; // of the width, on each side of the curve, so that the handles fit
const POWERS = [0.05, 20]; // the least and the most that a handle gives

/** @param {number} d */
const acrossAt = (d) => MARGIN + (1 - 2 * MARGIN) * d;

/** @type {(context: Context, row: Row, i: number) => View} */
export const goalView = ({ state, change }, row, i) => {
  const { scale } = row;
  const [svg, draw] = drawing("rules", "curve", "cursor", "dot");
  const element = make("div", "plot goal", svg);
  const goal = () => /** @type {Goal} */ (state().goals[i]);
  /** @param {Partial<Goal>} changes */
  const edit = (changes) =>
    change({ goals: state().goals.map((each, j) => (j === i ? { ...goal(), ...changes } : each)) });
  const step = () => roundStep((scale.high - scale.low) / 500);

  /** @type {(name: string, shape: string) => HTMLElement} */
  const handleFor = (name, shape) => {
    const handle = make("div", `handle ${shape}`);
    element.append(handle);
    return set(handle, { role: "spinbutton", "aria-label": `${name} of ${row.label}` });
  };
  /** @type {(handle: HTMLElement, d: number, y: number, value: number, text: string) => void} */
  const place = (handle, d, y, value, text) => {
    handle.style.left = percent(acrossAt(d));
    handle.style.bottom = percent(scale.share(y));
    set(handle, {
      "aria-valuenow": value,
      "data-text": text,
      "data-side": d < 0.5 ? "right" : "left",
    });
  };

  /** @param {typeof VALUES[number]} name */
  const valueHandle = (name) => {
    const handle = handleFor(name, "square");
    /** The three values keep their order. @param {number} y */
    const moveTo = (y) => {
      const values = VALUES.map((each) => goal()[each]);
      const at = VALUES.indexOf(name);
      const least = Math.max(
        scale.low,
        ...values.slice(0, at).map((each) => (each ?? -Infinity) + step()),
      );
      const most = Math.min(
        scale.high,
        ...values.slice(at + 1).map((each) => (each ?? Infinity) - step()),
      );
      const rounded = clip(Math.round(y / step()) * step(), least, most);
      if (least <= most) edit({ [name]: Number(rounded.toPrecision(13)) });
    };
    onDrag(handle, element, (_, y) => moveTo(scale.value(y)));
    onKeys(handle, (steps) => moveTo(Number(goal()[name]) + 5 * steps * step()));
    return () => {
      const y = Number(goal()[name]);
      place(handle, desirability(goal(), y), y, y, `${name} ${scale.text(y)}`);
    };
  };

  /** Halfway up a slope the desirability is 0.5 to its power. @param {number} side */
  const powerHandle = (side) => {
    const handle = handleFor(`power ${side ? "above" : "below"} the target`, "round");
    /** @param {number} power */
    const bend = (power) => {
      const rounded = Number(clip(power, POWERS[0], POWERS[1]).toPrecision(2));
      edit({ power: goal().power.map((each, j) => (j === side ? rounded : each)) });
    };
    onDrag(handle, element, (x) => bend(-Math.log2(clip((x - MARGIN) / (1 - 2 * MARGIN), 0, 1))));
    onKeys(handle, (steps) => bend(goal().power[side] * 1.15 ** steps));
    return () => {
      const [power, end] = [goal().power[side], goal()[side ? "high" : "low"]];
      const middle = (Number(end) + Number(goal().target)) / 2;
      place(handle, 0.5 ** power, middle, power, `power ${formatted(power, 2)}`);
    };
  };

  const slopes = [goal().low, goal().high].flatMap((end, side) =>
    end === null || goal().target === null ? [] : [side],
  );
  const given = VALUES.filter((name) => goal()[name] !== null);
  const placers = [...slopes.map(powerHandle), ...given.map(valueHandle)];

  return {
    element,
    draw({ here }) {
      const tiny = 1e-9 * (scale.high - scale.low);
      const kinks = given.flatMap((name) => [-tiny, tiny].map((by) => Number(goal()[name]) + by));
      const ys = [...kinks, ...Array.from({ length: 61 }, (_, k) => scale.value(k / 60))];
      /** @param {number} y */
      const at = (y) => point(acrossAt(desirability(goal(), y)), scale.share(y));
      const [y] = here.values[i][0];
      draw("rules", [0, 1].map((d) => `M${point(acrossAt(d), 0)}V0`).join(""));
      draw(
        "curve",
        `M${ys
          .sort((a, b) => a - b)
          .map(at)
          .join("L")}`,
      );
      draw("cursor", Number.isFinite(y) ? `M${point(0, scale.share(y))}L${at(y)}` : "");
      draw("dot", Number.isFinite(y) ? `M${at(y)}h0` : "");
      for (const placer of placers) placer();
    },
  };
};

/** @type {[number, string][]} */
export const GOAL_TICKS = [0, 1].map((d) => [acrossAt(d), String(d)]);
