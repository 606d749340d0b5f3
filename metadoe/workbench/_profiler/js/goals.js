// Desirability, and the search for the best setting.

import { clip } from "./models/arrays.js";
import { snap } from "./space.js";

/** @import {Aim, Factor, Goal, State} from "./space.js" */
/** @import {Scale} from "./views/axes.js" */

// Differential evolution, which needs no slopes and so copes with levels and with kinks.
const MEMBERS_PER_FACTOR = 10; // more find the best of several peaks more often, and take longer
const MOST_GENERATIONS = 1500;
const MOST_MILLISECONDS = 3000;
const CROSSOVER = 0.9;
const SETTLED = 1e-12; // the spread of the members' scores, as a share of their first spread

/** @type {(goal: Goal, y: number) => number} */
export const desirability = ({ low, target, high, power }, y) => {
  if (!(y >= (low ?? -Infinity) && y <= (high ?? Infinity))) return 0;
  const end = target === null ? null : y < target ? low : high;
  if (end === null || target === null) return 1;
  return clip((y - end) / (target - end), 0, 1) ** power[y < target ? 0 : 1];
};

/**
 * The weighted geometric mean over the responses that have goals.
 * @type {(goals: (Goal | null)[], values: number[]) => number}
 */
export const overall = (goals, values) => {
  const total = goals.reduce((sum, goal) => sum + (goal?.importance ?? 0), 0);
  return goals.reduce(
    (d, goal, i) => (goal ? d * desirability(goal, values[i]) ** (goal.importance / total) : d),
    1,
  );
};

/**
 * How far a value lies beyond the goal's limits; negative within them.
 * @type {(goal: Goal, y: number) => number}
 */
export const excess = ({ low, high }, y) =>
  Math.max(y - (high ?? Infinity), (low ?? -Infinity) - y);

/**
 * What an aim makes as large as it can. Where some goal fails, it is minus the distance to go.
 * @type {(aim: Aim, goals: (Goal | null)[], scales: Scale[], predict: (i: number) => number) => number}
 */
export const score = ({ response, goal, limited }, goals, scales, predict) => {
  const values = goals.map((each, i) =>
    each && (limited || response === null) ? predict(i) : NaN,
  );
  const broken = () =>
    goals.reduce(
      (sum, each, i) =>
        sum + (each ? Math.max(excess(each, values[i]), 0) / (scales[i].high - scales[i].low) : 0),
      0,
    );
  if (response === null) return overall(goals, values) || -broken();
  const [scale, y] = [scales[response], predict(response)];
  const wanted =
    typeof goal === "number"
      ? -Math.abs(scale.share(y) - scale.share(goal))
      : scale.share(y) * (goal === "max" ? 1 : -1);
  if (!limited) return wanted;
  // Within the limits the score is positive, and so better than anywhere beyond them.
  return broken() === 0 ? 2 + Math.atan(wanted) : -broken();
};

/**
 * The row of the cube with the highest score. Locked factors stay, and so does a best setting.
 * @type {(factors: Factor[], state: State, scoreAt: (unit: number[]) => number) => number[]}
 */
export const bestUnit = (factors, { unit, locked }, scoreAt) => {
  let seed = 1; // Park and Miller's generator, so that the button always gives the same answer
  const random = () => {
    seed = (seed * 48271) % 2147483647;
    return seed / 2147483647;
  };
  /** @param {number[]} row */
  const member = (row) => {
    const snapped = row.map((u, j) => (locked[j] ? unit[j] : snap(factors[j], u)));
    const value = scoreAt(snapped);
    return { row, snapped, value: Number.isNaN(value) ? -Infinity : value };
  };
  const size = MEMBERS_PER_FACTOR * (2 + Math.min(locked.filter((each) => !each).length, 12));
  const members = Array.from({ length: size }, (_, i) =>
    member(unit.map((u) => (i ? clip(1.2 * random() - 0.1, 0, 1) : u))),
  );
  const spread = () => {
    const values = members.map((each) => each.value).filter(Number.isFinite);
    return Math.max(...values) - Math.min(...values);
  };
  const [first, end] = [spread(), performance.now() + MOST_MILLISECONDS];
  let best = members.reduce((a, b) => (b.value > a.value ? b : a));
  for (let n = 0; n < MOST_GENERATIONS && performance.now() < end; n++) {
    if (spread() <= SETTLED * first) break;
    members.forEach((old, i) => {
      const [a, b, c] = [0, 1, 2].map(() => members[Math.floor(random() * size)].row);
      const [step, pull] = [0.4 + 0.5 * random(), random() * Math.min(n / 100, 1)];
      const trial = member(
        old.row.map((u, j) => {
          const moved = a[j] + pull * (best.row[j] - a[j]) + step * (b[j] - c[j]);
          return random() < CROSSOVER ? clip(moved, 0, 1) : u;
        }),
      );
      if (trial.value >= old.value) members[i] = trial;
      if (trial.value > best.value) best = trial;
    });
  }
  return best.snapped;
};
