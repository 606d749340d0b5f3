// Any model that Python has described, as a function of the coded setting.

import { clip, dot, expit, times } from "./arrays.js";
import { kriging } from "./kriging.js";
import { linear } from "./linear.js";

/** @import {Matrix, Vector} from "./arrays.js" */
/** @import {Kriging} from "./kriging.js" */
/** @import {Linear} from "./linear.js" */

/**
 * `band` gives the mean and the ends of its 95% interval, which are NaN if there is none.
 * @typedef {{mean: (x: Vector) => number, band: (x: Vector) => number[],
 *   ends?: (x: Vector) => number[]}} Fitted
 */

/** @typedef {{kernel: string, centres: Matrix, heights: Vector, slopes: Vector}} Radial */
/** @typedef {{networks: {weights: Matrix, biases: Vector}[][], centre: number, unit: number}} Net */

/**
 * @typedef {{scale: {power: number?, distribution: string?, sd: boolean},
 *     features: {factor: number, level: number?}[]}
 *   & ({kind: "linear"} & Linear | {kind: "kriging"} & Kriging | {kind: "radial"} & Radial
 *     | {kind: "network"} & Net)} Description
 */

/** @type {(mean: Fitted["mean"]) => Fitted} */
const withoutBand = (mean) => ({ mean, band: (x) => [mean(x), NaN, NaN] });

/** @type {(fit: Radial) => Fitted} */
const radial = ({ kernel, centres, heights, slopes }) =>
  withoutBand((x) => {
    let sum = slopes[0] + dot(x, slopes.subarray(1));
    for (let i = 0; i < centres.rows; i++) {
      let squares = 0;
      for (let j = 0; j < x.length; j++) squares += (x[j] - centres.values[i * x.length + j]) ** 2;
      const r = Math.sqrt(squares);
      if (kernel === "thin_plate") sum += r && heights[i] * squares * Math.log(r);
      else sum += heights[i] * (kernel === "cubic" ? r * squares : -r);
    }
    return sum;
  });

/** @type {(fit: Net) => Fitted} */
const network = ({ networks, centre, unit }) =>
  withoutBand((x) => {
    let sum = 0;
    for (const layers of networks) {
      let values = x;
      layers.forEach(({ weights, biases }, i) => {
        values = times(i ? values.map(Math.tanh) : values, weights).map((y, j) => y + biases[j]);
      });
      sum += values[0];
    }
    return centre + (unit * sum) / networks.length;
  });

/** @type {(scale: Description["scale"]) => (fitted: number) => number} */
const inUnits = ({ power, distribution, sd }) => {
  if (distribution === "binomial") return expit;
  if (distribution) return (y) => Math.exp(clip(y, -300, 300));
  if (power === null) return (y) => (sd ? Math.max(y, 0) : y);
  return power ? (y) => Math.max(Math.sign(power) * y, 0) ** (1 / power) : Math.exp;
};

/**
 * The model, taking coded settings and giving the response in its own units.
 * @param {Description} description
 * @returns {Fitted}
 */
export function modelOf(description) {
  const transform = inUnits(description.scale);
  const features = new Float64Array(description.features.length);
  /** @param {Vector} coded */
  const input = (coded) => {
    if (description.kind === "linear") return coded;
    description.features.forEach(({ factor, level }, i) => {
      features[i] = level === null ? coded[factor] : +(Math.abs(coded[factor] - level) < 1e-8);
    });
    return features;
  };
  /** @type {Record<string, (fit: any) => Fitted>} */
  const families = { linear, kriging, radial, network };
  const fitted = families[description.kind](description);
  return {
    mean: (coded) => transform(fitted.mean(input(coded))),
    band: (coded) => fitted.band(input(coded)).map(transform),
  };
}
