// The predictions that one picture needs, made here or asked of the Python kernel.

import { modelOf } from "./models/model.js";
import { beyondData, coderOf, snap, unitAt, unitAtShare } from "./space.js";

/** @import {Factor, State, Study} from "./space.js" */

/**
 * Settings, and each response's predictions there: rows of the mean and, with `band`, of the ends of
 * its interval. `beyond` says how far each setting lies outside the response's data.
 * @typedef {{rows: number[][], band: boolean, values: number[][][], beyond: number[][]}} Sheet
 */

/** @typedef {{state: State, here: Sheet, slices: Sheet[], grid: Sheet?, remembered: Sheet}} Frame */

/**
 * Python's answer for one response: the mean and both ends at each row. The first `banded` need ends.
 * @typedef {(response: number, rows: number[][], banded: number) => Promise<number[][]>} Ask
 */

/** The points along a slice, and along a side of the contours. @typedef {number[]} Detail */

/** @type {(factor: Factor, points: number) => number[]} */
const stepsAlong = (factor, points) =>
  factor.levels.length
    ? factor.levels.map((_, i) => unitAt(factor, i))
    : Array.from({ length: points }, (_, i) => i / (points - 1));

/** @type {(unit: number[], j: number, u: number) => number[]} */
export const withValue = (unit, j, u) => unit.map((each, i) => (i === j ? u : each));

/**
 * @param {Study} study
 * @param {Ask} [ask] missing where there is no kernel
 */
export function framesOf({ factors, responses }, ask) {
  const coders = responses.map((response) => coderOf(factors, response));
  const models = responses.map(({ model }) => model && modelOf(model));
  /** The last frame's sheets, by what they depend on. @type {Map<string, Sheet>} */
  let known = new Map();

  /** @type {(rows: number[][], band: boolean) => Sheet} */
  const evaluate = (rows, band) => ({
    rows,
    band,
    values: models.map((model, i) =>
      rows.map((row) => {
        if (!model) return [NaN, NaN, NaN];
        return band ? model.band(coders[i](row)) : [model.mean(coders[i](row))];
      }),
    ),
    beyond: responses.map((each, i) => rows.map((row) => beyondData(each, coders[i](row)))),
  });

  /** @type {(unit: number[], pair: number[], side: number) => number[][]} */
  const gridRows = (unit, pair, side) => {
    const [across, up] = pair.map((j) =>
      Array.from({ length: side }, (_, i) => {
        const u = unitAtShare(factors[j], i / (side - 1));
        return factors[j].levels.length ? snap(factors[j], u) : u;
      }),
    );
    return up.flatMap((v) => across.map((u) => withValue(withValue(unit, pair[0], u), pair[1], v)));
  };

  return {
    /** @type {(response: number, unit: number[]) => number} */
    predict: (i, unit) => models[i]?.mean(coders[i](unit)) ?? NaN,

    /** @type {(state: State, detail: Detail) => Promise<Frame>} */
    async frame(state, [points, side]) {
      const { unit, pair } = state;
      /** @type {Sheet[]} */
      const fresh = [];
      const used = new Map();
      /** @type {(key: unknown, band: boolean, rows: () => number[][]) => Sheet} */
      const sheet = (key, band, rows) => {
        const text = JSON.stringify(key);
        used.set(text, known.get(text) ?? fresh[fresh.push(evaluate(rows(), band)) - 1]);
        return used.get(text);
      };
      /** @param {number[]} varied */
      const others = (varied) => unit.map((u, j) => (varied.includes(j) ? null : u));
      const here = sheet(unit, true, () => [unit]);
      const remembered = sheet(state.remembered, true, () => state.remembered);
      const slices = factors.map((factor, j) =>
        sheet([others([j]), points], true, () =>
          stepsAlong(factor, points).map((u) => withValue(unit, j, u)),
        ),
      );
      const grid = pair.length
        ? sheet([others(pair), pair, side], false, () => gridRows(unit, pair, side))
        : null;
      for (const [i, model] of models.entries()) {
        if (model || !ask || !fresh.length) continue;
        const banded = fresh.filter((each) => each.band).flatMap((each) => each.rows).length;
        const answers = await ask(
          i,
          fresh.flatMap((each) => each.rows),
          banded,
        );
        for (const each of fresh) each.values[i] = answers.splice(0, each.rows.length);
      }
      known = used;
      return { state, here, slices, grid, remembered };
    },
  };
}
