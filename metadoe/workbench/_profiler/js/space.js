// The factors as a unit cube, as `Space` and `FactorDomain` have them in Python.

import { clip } from "./models/arrays.js";

/** @import {Vector} from "./models/arrays.js" */
/** @import {Description} from "./models/model.js" */

/**
 * A factor has `levels`, which are the texts to show, or else a range.
 * @typedef {{name: string, label: string, levels: string[], numbers: number[],
 *   low: number, high: number, log: boolean, integer: boolean, digits: number}} Factor
 */

/**
 * How a model codes one factor: by the `codes` of its levels, or by a centre and a half-width.
 * @typedef {{factor: number, codes: number[]?, centre: number, half: number, log: boolean}} Coding
 */

/**
 * @typedef {object} Response
 * @property {string} label
 * @property {number[]} limits the first ends of its axis
 * @property {Coding[]} codings
 * @property {{centre: Vector, weights: Vector, radius: number}} region where its data lie
 * @property {Description?} model null if only Python can evaluate it
 */

/** @typedef {{factors: Factor[], responses: Response[], aims: Aim[], caveats: string[]}} Study */
/** @typedef {{name: string, response: number?, goal: string | number, limited: boolean}} Aim */

/** @typedef {{low: number?, target: number?, high: number?, power: number[], importance: number}} Goal */

/**
 * All that the user can change. A setting is a row of the unit cube.
 * @typedef {{unit: number[], locked: boolean[], goals: (Goal | null)[], pair: number[],
 *   remembered: number[][]}} State
 */

/**
 * A unit value as a natural one; for levels, as a position in their list.
 * @type {(factor: Factor, u: number) => number}
 */
export const position = ({ levels, low, high, log }, u) => {
  if (levels.length) return u * (levels.length - 1);
  return log ? Math.exp((1 - u) * Math.log(low) + u * Math.log(high)) : (1 - u) * low + u * high;
};

/** @type {(factor: Factor, at: number) => number} */
export const unitAt = ({ levels, low, high, log }, at) => {
  if (levels.length) return clip(at / Math.max(levels.length - 1, 1), 0, 1);
  const x = clip(at, low, high);
  return log ? Math.log(x / low) / Math.log(high / low) : (x - low) / (high - low);
};

/**
 * The nearest unit value that can be run.
 * @type {(factor: Factor, u: number) => number}
 */
export const snap = (factor, u) => {
  if (!factor.levels.length && !factor.integer) return clip(u, 0, 1);
  return unitAt(factor, Math.round(position(factor, u)));
};

/**
 * Where a unit value is drawn, as a share of the axis. Each level is in the middle of its own part.
 * @type {(factor: Factor, u: number) => number}
 */
export const shareAt = (factor, u) =>
  factor.levels.length ? (position(factor, u) + 0.5) / factor.levels.length : u;

/** @type {(factor: Factor, share: number) => number} */
export const unitAtShare = (factor, share) =>
  factor.levels.length ? unitAt(factor, share * factor.levels.length - 0.5) : clip(share, 0, 1);

/**
 * A function from a row of the cube to the response's coded setting, which it overwrites each time.
 * @type {(factors: Factor[], response: Response) => (unit: number[]) => Vector}
 */
export const coderOf = (factors, { codings }) => {
  const coded = new Float64Array(codings.length);
  return (unit) => {
    for (let i = 0; i < codings.length; i++) {
      const { factor, codes, centre, half, log } = codings[i];
      const at = position(factors[factor], unit[factor]);
      if (codes) {
        const below = Math.floor(at + 1e-9);
        const part = at - below;
        coded[i] = codes[below] + (part > 1e-9 ? part * (codes[below + 1] - codes[below]) : 0);
      } else coded[i] = ((log ? Math.log(at) : at) - centre) / half;
    }
    return coded;
  };
};

/**
 * How far a coded setting lies beyond the farthest run; negative among the runs.
 * @type {(response: Response, coded: Vector) => number}
 */
export const beyondData = ({ region }, coded) => {
  let squares = 0;
  for (let j = 0; j < coded.length; j++) {
    squares += ((coded[j] - region.centre[j]) * region.weights[j]) ** 2;
  }
  return Math.sqrt(squares) - region.radius - 1e-9;
};
