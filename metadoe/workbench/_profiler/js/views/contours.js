// A response over two factors as bands of colour, and the menus that choose the two.

import { excess } from "../goals.js";
import { clip } from "../models/arrays.js";
import { shareAt, unitAtShare } from "../space.js";
import { factorTicks, roundStep, tickLabels } from "./axes.js";
import { make, menu, onDrag, percent, set } from "./elements.js";

/** @import {Context, Row, View} from "../profiler.js" */
/** @import {Scale} from "./axes.js" */

/** Nine colours of matplotlib's viridis, from low to high. */
const COLOURS = [
  [68, 1, 84],
  [71, 45, 123],
  [59, 82, 139],
  [44, 114, 142],
  [33, 145, 140],
  [40, 174, 128],
  [94, 201, 98],
  [173, 220, 48],
  [253, 231, 37],
];
const MOST_BANDS = 24;
const PIXELS = { fine: [320, 240], quick: [112, 84] }; // more are sharper, and slow down a drag
const STRIPES = 23; // across the picture

/** @param {number} share */
const colourAt = (share) => {
  const place = clip(share, 0, 1) * (COLOURS.length - 1);
  const i = Math.min(Math.floor(place), COLOURS.length - 2);
  return COLOURS[i].map((each, part) => each + (place - i) * (COLOURS[i + 1][part] - each));
};

/** The same colours for a strip beside the response's axis, which is thus their key. */
export const GRADIENT = `linear-gradient(to top, ${COLOURS.map((each) => `rgb(${each})`)})`;

/**
 * Paint a square grid of values, interpolated. Where `broken` is positive the picture is hatched,
 * and where `beyond` is, it is paler.
 * @type {(image: ImageData, scale: Scale, values: number[], broken: number[], beyond: number[]) => void}
 */
const paint = ({ width, height, data }, scale, values, broken, beyond) => {
  const side = Math.round(Math.sqrt(values.length));
  const step = roundStep((scale.high - scale.low) / MOST_BANDS);
  const first = Math.floor(scale.low / step);
  const bands = Math.floor(scale.high / step) - first + 1;
  // Each band's pixel: plain, greyed and of a stripe, and each of these solid and pale.
  const bytes = new Uint8ClampedArray(24 * bands);
  for (let i = 0, at = 0; i < bands; i++) {
    const colour = colourAt(scale.share((first + i + 0.5) * step));
    for (const grey of [0, 0.7, 1]) {
      const mixed = colour.map((each) => (1 - grey) * each + grey * 165);
      bytes.set([...mixed, 255, ...mixed, 130], at);
      at += 8;
    }
  }
  const [palette, pixels] = [bytes, data].map((each) => new Uint32Array(each.buffer));
  const stripe = Math.round(width / STRIPES);
  const cellsPerPixel = (side - 1) / width;
  const [own, limit, farther] = [0, 1, 2].map(() => new Float64Array(side));
  for (let y = 0, at = 0; y < height; y++) {
    const v = (1 - (y + 0.5) / height) * (side - 1);
    const [below, up] = [Math.floor(v) * side, v % 1];
    for (let i = 0, k = below; i < side; i++, k++) {
      own[i] = (values[k] + up * (values[k + side] - values[k])) / step - first;
      limit[i] = broken[k] + up * (broken[k + side] - broken[k]);
      farther[i] = beyond[k] + up * (beyond[k + side] - beyond[k]);
    }
    for (let x = 0; x < width; x++, at++) {
      const u = (x + 0.5) * cellsPerPixel;
      const i = u | 0;
      const right = u - i;
      const band = own[i] + right * (own[i + 1] - own[i]);
      if (Number.isNaN(band)) continue;
      // The slack keeps rounding errors from splitting a flat response into two bands.
      let kind = band < 0 ? 0 : band >= bands - 1 ? 6 * (bands - 1) : 6 * ((band + 1e-6) | 0);
      if (limit[i] + right * (limit[i + 1] - limit[i]) > 0) {
        kind += 4 * ((x + y) % stripe) < stripe ? 4 : 2;
      }
      if (farther[i] + right * (farther[i + 1] - farther[i]) > 0) kind++;
      pixels[at] = palette[kind];
    }
  }
};

/** @type {(context: Context, row: Row) => View} */
export const contourView = ({ study, move, state, scales }, row) => {
  const { factors } = study;
  const [canvas, dot, ticks] = [make("canvas"), make("div", "point"), make("div", "right-ticks")];
  const plot = make("div", "plot map", canvas, dot);
  set(canvas, { role: "img", "aria-label": `contours of ${row.label}` });
  onDrag(plot, plot, (x, y) => {
    const [across, up] = state().pair;
    move({ [across]: unitAtShare(factors[across], x), [up]: unitAtShare(factors[up], y) });
  });
  /** @type {unknown[]} */
  let painted = [];

  return {
    element: make("div", "contours", plot, ticks),
    draw({ state: now, grid }, fine) {
      const [across, up] = now.pair;
      dot.style.left = percent(shareAt(factors[across], now.unit[across]));
      dot.style.bottom = percent(shareAt(factors[up], now.unit[up]));
      const inputs = [up, grid, JSON.stringify(now.goals), row.scale.low, row.scale.high, fine];
      if (!grid || inputs.every((each, i) => each === painted[i])) return;
      if (up !== painted[0])
        ticks.replaceChildren(...tickLabels("bottom", factorTicks(factors[up])));
      painted = inputs;

      const { values, beyond } = row.read(grid, now);
      const broken = grid.rows.map((_, k) =>
        now.goals.reduce((most, goal, i) => {
          const over = goal
            ? excess(goal, grid.values[i][k][0]) / (scales[i].high - scales[i].low)
            : -1;
          return Number.isNaN(over) ? most : Math.max(over, most);
        }, -1),
      );
      const [width, height] = fine ? PIXELS.fine : PIXELS.quick;
      const image = new ImageData(width, height);
      paint(
        image,
        row.scale,
        values.map(([y]) => y),
        broken,
        beyond,
      );
      set(canvas, { width, height }).getContext("2d")?.putImageData(image, 0, 0);
    },
  };
};

/** @type {(context: Context) => View} */
export const pairView = ({ study: { factors }, change, state }) => {
  const varied = [...factors.keys()].filter((j) => factors[j].levels.length !== 1);
  const names = varied.map((j) => factors[j].name);
  const menus = ["across", "up"].map((direction, which) =>
    menu(`factor ${direction} the contours`, names, (i) => {
      const [j, old] = [varied[i], state().pair];
      // Choosing the other menu's factor swaps the two.
      change({ pair: old.map((each, k) => (k === which ? j : each === j ? old[which] : each)) });
    }),
  );
  const ticks = make("div", "ticks");
  const labels = menus.map((each, i) =>
    make("label", "", make("span", "", i ? "up" : "across"), each),
  );
  let shown = -1;
  return {
    element: make("div", "pair", ticks, ...labels),
    follow({ pair }) {
      for (const [i, each] of menus.entries()) each.selectedIndex = varied.indexOf(pair[i]);
      if (pair[0] === shown) return;
      shown = pair[0];
      const factor = factors[shown];
      ticks.replaceChildren(...tickLabels("left", factorTicks(factor), factor.levels.length > 0));
    },
  };
};
