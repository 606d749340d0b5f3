// Polynomials, splines and Fourier series: `LinearFit` in Python.

import { clip, dot, times } from "./arrays.js";

/** @import {Matrix, Vector} from "./arrays.js" */
/** @import {Fitted} from "./model.js" */

/**
 * A function of one coded factor: a wave, or a polynomial in x - origin between each two cuts.
 * @typedef {{factor: number, shape: "sin" | "cos", frequency: number, offset: number}
 *   | {factor: number, shape: "pieces", cuts: number[], origins: number[],
 *      coefficients: number[][]}} FactorFunction
 */

/**
 * Each matrix is multiplied by the row of products.
 * @typedef {object} LinearBand
 * @property {Matrix} errors the length of the result is the standard error
 * @property {Matrix} rounding the length of the result is the rounding error
 * @property {Matrix?} cells each design point's part of the standard error
 * @property {Vector?} dfs each point's degrees of freedom, if Satterthwaite's rule applies
 * @property {{ends: Vector, series: Vector}} quantile log t as a Chebyshev series in 1 / df
 * @property {number} skewness that of a run, as far as it is allowed for
 * @property {number?} sharedSkewness what is left of it, under common random numbers
 * @property {Vector?} cellSkewness what is left of it in each point's mean
 * @property {number} z the normal quantile
 * @property {number} miss the margin for the error of an approximation
 */

/**
 * @typedef {object} Linear
 * @property {FactorFunction[]} functions
 * @property {number[][]} products the functions that each column multiplies
 * @property {Vector} coefficients
 * @property {{weights: Vector, factors: number[], seen: number[][]}[]} gaps a prediction is not
 *   estimable if these weights of the products are not 0 at levels that were not seen
 * @property {LinearBand?} band
 * @property {Linear?} richer a fit whose band is spanned too, to allow for the choice of terms
 */

/** @type {(f: FactorFunction, x: number) => number} */
const valueAt = (f, x) => {
  if (f.shape !== "pieces") return Math[f.shape](f.frequency * (x + f.offset));
  let piece = 0;
  while (piece < f.cuts.length && f.cuts[piece] <= x) piece++;
  const coefficients = f.coefficients[piece];
  let sum = 0;
  for (let n = coefficients.length - 1; n >= 0; n--) {
    sum = sum * (x - f.origins[piece]) + coefficients[n];
  }
  return sum;
};

/** @type {(quantile: LinearBand["quantile"], inverseDf: number) => number} */
const studentQuantile = ({ ends, series }, inverseDf) => {
  const x = ends[1] > ends[0] ? (2 * (inverseDf - ends[0])) / (ends[1] - ends[0]) - 1 : 0;
  let [next, after] = [0, 0];
  for (let n = series.length - 1; n > 0; n--) {
    const now = series[n] + 2 * x * next - after;
    after = next;
    next = now;
  }
  return Math.exp(series[0] + x * next - after);
};

/**
 * How far the interval reaches below and above the mean, for a row of products.
 * @param {LinearBand} band
 * @returns {(row: Vector) => number[]}
 */
function marginsOf(band) {
  const { cells, dfs, cellSkewness } = band;
  const errors = new Float64Array(band.errors.columns);
  const parts = new Float64Array(cells?.columns ?? 0);
  const mostRounding = Math.sqrt(dot(band.rounding.values, band.rounding.values));
  return (row) => {
    times(row, band.errors, errors);
    const error = Math.sqrt(dot(errors, errors));
    if (error <= (mostRounding * Math.sqrt(dot(row, row))) / 100) {
      const rounding = Math.hypot(...times(row, band.rounding));
      if (error <= rounding / 100) return Array(2).fill(Math.hypot(rounding, band.miss));
    }
    let [inverseDf, sum, cubes] = [0, 0, 0];
    if (cells && cellSkewness) {
      times(row, cells, parts);
      const variance = dot(parts, parts);
      for (let i = 0; i < parts.length; i++) {
        const share = variance > 0 ? (parts[i] * parts[i]) / variance : 1 / parts.length;
        if (dfs) inverseDf += (share * share) / dfs[i];
        sum += parts[i];
        cubes += parts[i] * parts[i] * parts[i] * cellSkewness[i];
      }
    }
    const t = studentQuantile(band.quantile, inverseDf);
    const shared = band.sharedSkewness;
    const lean = shared === null ? cubes / error ** 3 : clip(sum / error, -1, 1) * shared;
    const extra = (band.skewness * lean * (2 * t * band.z + 1)) / 6;
    return [-extra, extra].map((each) => Math.hypot((t + Math.max(each, 0)) * error, band.miss));
  };
}

/**
 * @param {Linear} fit
 * @returns {Fitted}
 */
export function linear(fit) {
  const values = new Float64Array(fit.functions.length);
  const row = new Float64Array(fit.products.length);
  const margins = fit.band && marginsOf(fit.band);
  const richer = fit.richer && linear(fit.richer);

  /** @param {Vector} x */
  const mean = (x) => {
    for (let i = 0; i < values.length; i++) {
      values[i] = valueAt(fit.functions[i], x[fit.functions[i].factor]);
    }
    for (let i = 0; i < row.length; i++) {
      const product = fit.products[i];
      let value = 1;
      for (let j = 0; j < product.length; j++) value *= values[product[j]];
      row[i] = value;
    }
    return dot(row, fit.coefficients);
  };

  /** @param {Vector} x */
  const estimable = (x) =>
    fit.gaps.every(
      ({ weights, factors, seen }) =>
        Math.abs(dot(row, weights)) <= 1e-6 ||
        seen.some((levels) => factors.every((j, i) => Math.abs(x[j] - levels[i]) < 1e-9)),
    );

  /** @param {Vector} x */
  const ends = (x) => {
    const centre = mean(x);
    const [below, above] = margins ? margins(row) : [NaN, NaN];
    return [centre, centre - below, centre + above];
  };

  return {
    ends,
    mean(x) {
      const value = mean(x);
      return estimable(x) ? value : NaN;
    },
    band(x) {
      const [centre, low, high] = ends(x);
      if (!estimable(x)) return [NaN, NaN, NaN];
      const [, otherLow, otherHigh] = richer?.ends?.(x) ?? [];
      if (Number.isNaN(otherLow + otherHigh)) return [centre, low, high];
      return [centre, Math.min(low, otherLow), Math.max(high, otherHigh)];
    },
  };
}
