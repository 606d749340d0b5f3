// The table that compares remembered settings with one another.

import { valueText } from "./axes.js";
import { button, make, set } from "./elements.js";

/** @import {Context, Row, View} from "../profiler.js" */

/** @type {(context: Context, rows: Row[]) => View} */
export const rememberedView = ({ study: { factors }, change, state }, rows) => {
  const names = ["", ...factors.map((each) => each.name), ...rows.map((each) => each.label), ""];
  const head = make("thead", "", make("tr", "", ...names.map((name) => make("th", "", name))));
  const body = make("tbody");
  const table = set(make("table", "", head, body), { "aria-label": "remembered settings" });
  const element = make("div", "remembered", table);
  /** @type {unknown[]} */
  let shown = [];

  return {
    element,
    draw({ state: now, remembered }) {
      const inputs = [remembered, JSON.stringify(now.goals)];
      if (inputs.every((each, i) => each === shown[i])) return;
      shown = inputs;
      element.hidden = !remembered.rows.length;
      const lines = remembered.rows.map((unit, k) => {
        const predictions = rows.map(({ read, scale }) => {
          const { values, beyond } = read(remembered, now);
          const [text, range] = scale.texts(values[k]);
          const doubt = make("span", "flags", beyond[k] > 0 ? " outside the data" : "");
          return make("td", "", text, make("span", "interval", range && ` (${range})`), doubt);
        });
        const forget = () => change({ remembered: state().remembered.filter((_, i) => i !== k) });
        return make(
          "tr",
          "",
          make("th", "", String(k + 1)),
          ...factors.map((factor, j) => make("td", "", valueText(factor, unit[j]))),
          ...predictions,
          make(
            "td",
            "",
            button("Go there", () => change({ unit })),
            " ",
            button("Forget", forget),
          ),
        );
      });
      body.replaceChildren(...lines);
    },
  };
};
