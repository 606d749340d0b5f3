// An average of Gaussian processes: `Average`, `Member` and `Process` in Python.

import { clip, dot, expit, times } from "./arrays.js";

/** @import {Matrix, Vector} from "./arrays.js" */
/** @import {Fitted} from "./model.js" */

/**
 * @typedef {object} Member
 * @property {{shape: string, lengths: Vector, joint: number, additive: number, linear: number,
 *   quadratic: number, stretch: number, constant: number}} kernel
 * @property {Vector} shares each feature's share of the trend and of the additive part
 * @property {Matrix} x the design points, with a row for each feature
 * @property {Vector} lower the triangle of the Cholesky factor, row by row
 * @property {Vector} alpha
 * @property {Vector} noise
 * @property {Vector} skewness
 * @property {Vector} steepening
 * @property {Matrix?} root
 * @property {{link: string, origin: number, unit: number, stretch: number, top: number}} scale
 * @property {number} shift
 * @property {number} weight
 * @property {number} bandWeight
 */

/**
 * @typedef {{members: Member[], centre: Vector, halfRange: Vector, limits: Vector,
 *   modelT: number, noiseT: number, perSkewness: number}} Kriging
 */

const JITTER = 1e-13;
const KEPT_VALUES = 200; // of a feature, whose terms are remembered; a grid repeats its values

/** @type {(gaussian: boolean, squares: number) => number} */
const correlation = (gaussian, squares) => {
  if (gaussian) return Math.exp(-0.5 * Math.min(squares, 200));
  const root = Math.sqrt(5 * squares);
  return (1 + root + (5 / 3) * squares) * Math.exp(-Math.min(root, 100));
};

/** @type {(scale: Member["scale"], z: number) => number} */
const onOwnScale = ({ link, origin, unit, stretch, top }, z) => {
  const s = stretch * z;
  if (link === "raw") return origin + unit * s;
  if (link === "logit") return origin + unit * expit(s);
  return origin + unit * Math.exp(Math.min(s, top)) * (1 + Math.max(s - top, 0));
};

/**
 * The covariance of a point with each design point. It is made from three sums over the features.
 * A plot varies one or two features, so the sums over the others are kept from point to point.
 * @param {Member} member
 * @returns {(x: Vector) => Vector}
 */
function covarianceOf({ kernel, shares, x: points }) {
  const { rows: features, columns: n, values } = points;
  const gaussian = kernel.shape === "gaussian";
  const kept = Array.from({ length: features }, () => new Map());
  const [steady, sums, found] = [3 * n, 3 * n, n].map((size) => new Float64Array(size));
  const last = new Float64Array(features).fill(NaN);
  /** The features that are left out of `steady`. @type {number[]} */
  let moving = [];
  /** Those that changed at the last point. @type {number[]} */
  let changedBefore = [];

  /** @type {(total: Vector, j: number, value: number) => void} */
  const add = (total, j, value) => {
    let terms = kept[j].get(value);
    if (!terms) {
      if (kept[j].size >= KEPT_VALUES) kept[j].clear();
      terms = new Float64Array(3 * n);
      kept[j].set(value, terms);
      for (let i = 0; i < n; i++) {
        const other = values[j * n + i];
        terms[i] = (value / kernel.lengths[j] - other / kernel.lengths[j]) ** 2;
        terms[n + i] = value * shares[j] * other;
        if (!kernel.additive) continue;
        terms[2 * n + i] = shares[j] * correlation(gaussian, terms[i] / kernel.stretch ** 2);
      }
    }
    for (let i = 0; i < 3 * n; i++) total[i] += terms[i];
  };

  return (x) => {
    const changed = [];
    for (let j = 0; j < features; j++) if (x[j] !== last[j]) changed.push(j);
    const fewer = moving.length > changed.length + changedBefore.length + 1;
    if (fewer || changed.some((j) => !moving.includes(j))) {
      moving = [...new Set([...changed, ...changedBefore])];
      steady.fill(0);
      for (let j = 0; j < features; j++) if (!moving.includes(j)) add(steady, j, x[j]);
    }
    changedBefore = changed;
    last.set(x);
    sums.set(steady);
    for (const j of moving) add(sums, j, x[j]);
    for (let i = 0; i < n; i++) {
      const product = sums[n + i];
      const trend = kernel.constant + (kernel.linear + kernel.quadratic * product) * product;
      const joint = kernel.joint * correlation(gaussian, sums[i]);
      found[i] = trend + joint + kernel.additive * sums[2 * n + i];
    }
    return found;
  };
}

/**
 * Turn the covariances `across` into each design point's weight in the mean.
 * Returns the part of the prior variance that the points explain.
 * @type {(lower: Vector, across: Vector) => number}
 */
const solveInPlace = (lower, across) => {
  const n = across.length;
  for (let i = 0, at = 0; i < n; at += ++i) {
    let sum = across[i];
    for (let j = 0; j < i; j++) sum -= lower[at + j] * across[j];
    across[i] = sum / lower[at + i];
  }
  const explained = dot(across, across);
  for (let i = n - 1; i >= 0; i--) {
    const at = (i * (i + 1)) / 2;
    const weight = across[i] / lower[at + i];
    across[i] = weight;
    for (let j = 0; j < i; j++) across[j] -= lower[at + j] * weight;
  }
  return explained;
};

/**
 * A member's response at the centre and at both ends of its band.
 * @type {(fit: Kriging, member: Member, x: Vector, across: Vector) => number[]}
 */
const memberEnds = (fit, member, x, across) => {
  const { kernel, noise, root } = member;
  const mean = dot(across, member.alpha) + member.shift;
  const product = x.reduce((sum, value, j) => sum + value * value * member.shares[j], 0);
  const trend = kernel.constant + (kernel.linear + kernel.quadratic * product) * product;
  const prior = kernel.joint + kernel.additive + trend;
  const variance = Math.max(prior - solveInPlace(member.lower, across), JITTER * prior);
  let [fromNoise, cubes, squares, steepening] = [0, 0, 0, 0];
  for (let i = 0; i < across.length; i++) {
    const part = Math.sqrt(noise[i]) * across[i];
    const square = across[i] * across[i] + 1e-300;
    fromNoise += part * part;
    cubes += member.skewness[i] * part * part * part;
    squares += square;
    steepening += member.steepening[i] * square;
  }
  const fromModel = Math.max(variance - fromNoise, 0);
  let skewness = cubes / (fromNoise || 1) ** 1.5;
  if (root) {
    const pulls = times(across, root);
    fromNoise = dot(pulls, pulls);
    skewness = member.skewness.reduce((sum, each) => sum + each, 0) / across.length;
  }
  return [0, -1, 1].map((side) => {
    const t = fit.noiseT + fit.perSkewness * Math.max(side * skewness, 0);
    const model = fromModel + Math.max((side * steepening) / squares, 0);
    const margin = Math.sqrt(fit.modelT ** 2 * model + t * t * fromNoise);
    return onOwnScale(member.scale, mean + side * Math.sign(member.scale.unit) * margin);
  });
};

/**
 * @param {Kriging} fit
 * @returns {Fitted}
 */
export function kriging(fit) {
  const { members, limits } = fit;
  const covariances = members.map(covarianceOf);
  /** @param {Vector} features */
  const scaled = (features) =>
    features.map((value, j) => (value - fit.centre[j]) / fit.halfRange[j]);
  /** @param {number} y */
  const bounded = (y) => clip(y, limits[0], limits[1]);
  return {
    mean(features) {
      const x = scaled(features);
      let sum = 0;
      members.forEach(({ weight, scale, alpha, shift }, i) => {
        if (weight) sum += weight * onOwnScale(scale, dot(covariances[i](x), alpha) + shift);
      });
      return bounded(sum);
    },
    band(features) {
      const x = scaled(features);
      const ends = members.map((member, i) => memberEnds(fit, member, x, covariances[i](x)));
      const mean = bounded(ends.reduce((sum, each, i) => sum + members[i].weight * each[0], 0));
      /** @type {(side: number, end: number) => number} */
      const reach = (side, end) => {
        const parts = ends.map((each) => Math.max(side * (each[end] - mean), 0));
        return Math.hypot(...parts.map((each, i) => Math.sqrt(members[i].bandWeight) * each));
      };
      return [mean, bounded(mean - reach(-1, 1)), bounded(mean + reach(1, 2))];
    },
  };
}
