// A row's prediction and interval, and its axis.

import { desirability, excess } from "../goals.js";
import { formatted, MOST_DIGITS, tickLabels } from "./axes.js";
import { GRADIENT } from "./contours.js";
import { make, nameOf, set, write } from "./elements.js";

/** @import {Context, Row, View} from "../profiler.js" */

/** @type {(context: Context, row: Row) => View} */
export const readoutView = ({ state }, row) => {
  const { scale } = row;
  const [estimate, interval, wish, flags] = ["estimate", "interval", "interval", "flags"].map(
    (name) => make("div", name),
  );
  const status = make("div", "", estimate, " ", interval, " ", wish, " ", flags);
  set(status, { role: "status", "aria-label": row.label });
  const name = nameOf(row.label);
  const axis = make("div", "axis");
  if (state().pair.length) axis.style.borderImage = `${GRADIENT} 1`;
  let ends = "";

  return {
    element: make("div", "readout", make("div", "numbers", name, status), axis),
    draw({ state: now, here }) {
      const { values, beyond } = row.read(here, now);
      const [y, low, high] = values[0];
      const goal = row.goal(now);
      const lacking = row.available ? "not estimable" : "needs Python";
      set(status, { "data-estimate": y, "data-low": low, "data-high": high });
      const [text, range] = scale.texts(values[0]);
      write(estimate, Number.isNaN(y) ? lacking : text);
      write(interval, range && `95%: ${range}`);
      write(
        wish,
        goal && !Number.isNaN(y) ? `desirability ${formatted(desirability(goal, y), 2)}` : "",
      );
      const doubts = [
        goal && excess(goal, y) > 1e-9 * (scale.high - scale.low) && "breaks its limit",
        beyond[0] > 0 && "outside the data",
      ];
      write(flags, doubts.filter(Boolean).join("\n"));
      if (ends === `${scale.low} ${scale.high}`) return;
      ends = `${scale.low} ${scale.high}`;
      const ticks = scale.ticks.map((each) => [scale.share(each), formatted(each, MOST_DIGITS)]);
      axis.replaceChildren(...tickLabels("bottom", /** @type {[number, string][]} */ (ticks)));
    },
  };
};
