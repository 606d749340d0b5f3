// A response along one factor, with its band. Dragging in it moves the factor.

import { shareAt, unitAtShare } from "../space.js";
import { drawing, make, onDrag, point } from "./elements.js";

/** @import {Context, Row, View} from "../profiler.js" */

/**
 * The stretches of neighbouring indices that pass a test.
 * @type {(length: number, passes: (i: number) => boolean) => number[][]}
 */
const stretches = (length, passes) => {
  /** @type {number[][]} */
  const found = [[]];
  for (let i = 0; i < length; i++) {
    if (passes(i)) found[found.length - 1].push(i);
    else if (found[found.length - 1].length) found.push([]);
  }
  return found.filter((each) => each.length);
};

/** @type {(context: Context, row: Row, j: number) => View} */
export const sliceView = ({ study, move }, row, j) => {
  const factor = study.factors[j];
  const levels = factor.levels.length;
  const names = ["outside", "rules", "limits", "band", "bars", "curve", "marks", "cursor", "dot"];
  const [svg, draw] = drawing(...names);
  const element = make("div", levels ? "plot slice levels" : "plot slice", svg);
  onDrag(element, element, (x) => move({ [j]: unitAtShare(factor, x) }));
  /** @param {number?} y */
  const rule = (y) => (y === null ? "" : `M${point(0, row.scale.share(y))}H1000`);

  return {
    element,
    draw({ state, here, slices }) {
      const { values, beyond } = row.read(slices[j], state);
      const xs = slices[j].rows.map((unit) => shareAt(factor, unit[j]));
      /** @type {(i: number, part: number) => string} */
      const at = (i, part) => point(xs[i], row.scale.share(values[i][part]));
      const known = stretches(xs.length, (i) => Number.isFinite(values[i][0]));
      const banded = stretches(xs.length, (i) => !Number.isNaN(values[i][1] + values[i][2]));
      /** @type {(run: number[], part: number) => string} */
      const line = (run, part) => run.map((i) => at(i, part)).join("L");
      draw("curve", known.map((run) => `M${line(run, 0)}`).join(""));
      if (levels) {
        draw(
          "marks",
          known
            .flat()
            .map((i) => `M${at(i, 0)}h0`)
            .join(""),
        );
        draw(
          "bars",
          banded
            .flat()
            .map((i) => `M${at(i, 1)}L${at(i, 2)}`)
            .join(""),
        );
      } else {
        draw("band", banded.map((run) => `M${line(run, 1)}L${line(run.reverse(), 2)}Z`).join(""));
      }

      /** Where the data end, between a point outside them and its neighbour.
       * @type {(i: number, next: number) => number} */
      const edge = (i, next) => {
        if (xs[next] === undefined) return next < 0 ? 0 : 1;
        return xs[i] + (xs[next] - xs[i]) * (levels ? 0.5 : beyond[i] / (beyond[i] - beyond[next]));
      };
      const outside = stretches(xs.length, (i) => beyond[i] > 0).map((run) => {
        const [left, right] = [
          edge(run[0], run[0] - 1),
          edge(run[0] + run.length - 1, run[0] + run.length),
        ];
        return `M${point(left, 0)}V0L${point(right, 1)}V1000Z`;
      });
      draw("outside", outside.join(""));

      const goal = row.goal(state);
      const [x, [y]] = [shareAt(factor, state.unit[j]), row.read(here, state).values[0]];
      draw("rules", row.scale.ticks.map(rule).join(""));
      draw("limits", goal ? rule(goal.low) + rule(goal.high) : "");
      draw("cursor", `M${point(x, 0)}V0${Number.isFinite(y) ? rule(y) : ""}`);
      draw("dot", Number.isFinite(y) ? `M${point(x, row.scale.share(y))}h0` : "");
      element.classList.toggle("mdp-locked", state.locked[j]);
    },
  };
};
