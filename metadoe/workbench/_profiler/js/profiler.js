// The profiler: it holds the state, lays out the views, and draws a frame after each change.

import { framesOf } from "./frames.js";
import { bestUnit, overall, score } from "./goals.js";
import { unpack } from "./models/arrays.js";
import { snap } from "./space.js";
import { formatted, MOST_DIGITS, Scale, tickLabels } from "./views/axes.js";
import { contourView, pairView } from "./views/contours.js";
import { button, make, menu, set, write } from "./views/elements.js";
import { factorView } from "./views/factor.js";
import { GOAL_TICKS, goalView } from "./views/goal.js";
import { readoutView } from "./views/readout.js";
import { rememberedView } from "./views/remembered.js";
import { sliceView } from "./views/slice.js";

/** @import {Ask, Detail, Frame, Sheet} from "./frames.js" */
/** @import {Goal, State, Study} from "./space.js" */

/**
 * A part of the page. It may `follow` the state at once, and `draw` when the predictions are made.
 * @typedef {{element: HTMLElement, follow?: (state: State) => void,
 *   draw?: (frame: Frame, fine: boolean) => void}} View
 */

/**
 * A row of plots: a response, or the overall desirability.
 * @typedef {{label: string, scale: Scale, available: boolean, goal: (state: State) => Goal?,
 *   read: (sheet: Sheet, state: State) => {values: number[][], beyond: number[]}}} Row
 */

/**
 * What the views share. `move` takes new unit values by factor, and leaves locked factors alone.
 * @typedef {{study: Study, scales: Scale[], state: () => State, tell: (message: string) => void,
 *   change: (changes: Partial<State>) => void, move: (values: Record<number, number>) => void}} Context
 */

/** @typedef {{ask: Ask, best: (aim: string) => Promise<unknown>, save: (state: State) => void}} Kernel */

// While things move the curves have few points, and when they rest many. More slow down a drag.
const DETAIL = { fine: [61, 49], quick: [17, 21], quickKriging: [9, 13] };
const REST_MILLISECONDS = 150;
const TICK_LENGTH = 7; // the characters that fit beside an axis; more take room from the plots

/** @type {(study: Study, state: State, kernel?: Kernel) => Row[]} */
const rowsOf = ({ responses }, { goals }, kernel) => {
  /** @type {Row[]} */
  const rows = responses.map(({ label, limits, model }, i) => ({
    label,
    scale: new Scale(limits),
    available: Boolean(model || kernel),
    goal: (state) => state.goals[i],
    read: (sheet) => ({ values: sheet.values[i], beyond: sheet.beyond[i] }),
  }));
  if (!goals.some(Boolean)) return rows;
  const available = rows.every((row, i) => row.available || !goals[i]);
  /** @type {Row["read"]} */
  const read = (sheet, state) => ({
    values: sheet.rows.map((_, k) => {
      const predictions = sheet.values.map((each) => each[k][0]);
      return [available ? overall(state.goals, predictions) : NaN, NaN, NaN];
    }),
    beyond: sheet.rows.map((_, k) => Math.max(...sheet.beyond.map((each) => each[k]))),
  });
  const scale = new Scale([-0.05, 1.05]);
  return [...rows, { label: "overall desirability", scale, available, goal: () => null, read }];
};

/** @type {(context: Context, rows: Row[]) => View[]} */
const cellsOf = (context, rows) => {
  const { factors } = context.study;
  const { goals, pair } = context.state();
  /** @type {(...children: HTMLElement[]) => View} */
  const still = (...children) => ({ element: make("div", "", ...children) });
  const ticks = make("div", "ticks", ...tickLabels("left", GOAL_TICKS));
  return [
    ...rows.flatMap((row, i) => [
      readoutView(context, row),
      ...factors.map((_, j) => sliceView(context, row, j)),
      ...(goals.some(Boolean) ? [goals[i] ? goalView(context, row, i) : still()] : []),
      ...(pair.length ? [contourView(context, row)] : []),
    ]),
    { element: make("div", "readout") },
    ...factors.map((_, j) => factorView(context, j)),
    ...(goals.some(Boolean) ? [still(ticks, make("div", "name centred", "desirability"))] : []),
    ...(pair.length ? [pairView(context)] : []),
  ];
};

/** @type {(study: Study, state: State, rows: Row[]) => HTMLElement[]} */
const notesOf = ({ responses, caveats }, { goals }, rows) => {
  const key = [
    responses.some(
      ({ model }) => !model || model.kind === "kriging" || ("band" in model && model.band),
    ) && "Bands are 95% confidence intervals.",
    "Grey or pale parts lie outside the data.",
    goals.some(Boolean) && "Hatched parts break a limit.",
  ];
  const lacking = responses.filter((_, i) => !rows[i].available).map(({ label }) => label);
  const why = "holds Python code or is very large, so it needs a notebook with a running kernel.";
  return [
    make("div", "key", key.filter(Boolean).join(" ")),
    ...[...lacking.map((label) => `The model of ${label} ${why}`), ...caveats].map((text) =>
      make("div", "caveat", text),
    ),
  ];
};

/**
 * Put a profiler into `host`. Returns a function that shows another state.
 * @param {HTMLElement} host
 * @param {unknown} packed the study as Python sends it
 * @param {State} first
 * @param {Kernel} [kernel]
 */
export function mount(host, packed, first, kernel) {
  /** @type {Study} */
  const study = unpack(packed);
  const { factors, responses, aims } = study;
  const frames = framesOf(study, kernel?.ask);
  const rows = rowsOf(study, first, kernel);
  const scales = rows.map((row) => row.scale);
  const message = set(make("div", "message"), { "aria-live": "polite" });
  const heavy = responses.some(({ model }) => model?.kind === "kriging");
  let [state, drawn, busy, unsaved, rest] = [first, first, false, false, 0];

  /** @param {boolean} fine */
  const draw = async (fine) => {
    if (busy) return;
    busy = true;
    await new Promise(requestAnimationFrame);
    drawn = state;
    if (unsaved) kernel?.save(state);
    unsaved = false;
    try {
      const frame = await frames.frame(
        drawn,
        fine ? DETAIL.fine : heavy ? DETAIL.quickKriging : DETAIL.quick,
      );
      for (const [i, scale] of scales.slice(0, responses.length).entries()) {
        for (const sheet of [frame.here, ...frame.slices]) {
          for (const values of sheet.values[i]) for (const y of values) scale.include(y);
        }
      }
      for (const view of views) view.draw?.(frame, fine);
    } catch (error) {
      context.tell(String(error));
    }
    busy = false;
    set(root, { "aria-busy": drawn !== state });
    if (drawn !== state) draw(false);
    else if (!fine) rest = window.setTimeout(draw, REST_MILLISECONDS, true);
  };

  /** @param {State} next */
  const show = (next) => {
    state = next;
    window.clearTimeout(rest);
    write(message, "");
    set(root, { "aria-busy": true });
    for (const view of views) view.follow?.(state);
    draw(false);
  };

  /** @type {Context} */
  const context = {
    study,
    scales,
    state: () => state,
    tell: (text) => write(message, text),
    change(changes) {
      unsaved = true;
      show({ ...state, ...changes });
    },
    move(values) {
      const free = (/** @type {number} */ j) => j in values && !state.locked[j];
      context.change({
        unit: state.unit.map((u, j) => (free(j) ? snap(factors[j], values[j]) : u)),
      });
    },
  };

  const aimMenu = menu(
    "aim",
    aims.map((aim) => aim.name),
    () => {},
  );
  const goToBest = () => {
    const aim = aims[aimMenu.selectedIndex];
    const withGoals = aim.response === null || aim.limited;
    const needed = responses.filter((_, i) => i === aim.response || (withGoals && state.goals[i]));
    if (needed.some(({ model }) => !model)) {
      if (!kernel) return context.tell("This aim needs a model that only Python can evaluate.");
      kernel.save(state);
      return kernel.best(aim.name).catch((error) => context.tell(String(error)));
    }
    /** @param {number[]} unit */
    const scoreAt = (unit, sought = aim) =>
      score(sought, state.goals, scales, (i) => frames.predict(i, unit));
    context.change({ unit: bestUnit(factors, state, scoreAt) });
    if (withGoals && !(scoreAt(state.unit) > 0)) {
      context.tell(
        "No setting satisfies every goal; this is the nearest. Relax a goal, or unlock a factor.",
      );
    } else if (
      typeof aim.goal === "number" &&
      -scoreAt(state.unit, { ...aim, limited: false }) > 1e-5
    ) {
      context.tell("The target is out of reach; this is the nearest setting.");
    }
  };
  const toolbar = make(
    "div",
    "toolbar",
    button("Go to best setting", goToBest),
    make("label", "", "for ", aimMenu),
    button("Remember", () => context.change({ remembered: [...state.remembered, state.unit] })),
    button("Reset", () => context.change({ ...first, remembered: state.remembered })),
    message,
  );

  const [cells, table] = [cellsOf(context, rows), rememberedView(context, rows)];
  const views = [...cells, table];
  const grid = make("div", "grid", ...cells.map((view) => view.element));
  grid.style.gridTemplateColumns = [
    `var(--mdp-readout) repeat(${factors.length}, var(--mdp-slice))`,
    first.goals.some(Boolean) ? "var(--mdp-goal)" : "",
    first.pair.length ? "var(--mdp-map)" : "",
  ].join(" ");
  grid.style.gridTemplateRows = `repeat(${rows.length}, ${rows.length > 2 ? 128 : 170}px)`;
  const root = make(
    "div",
    "profiler",
    toolbar,
    grid,
    table.element,
    ...notesOf(study, first, rows),
  );
  const lengths = scales.flatMap(({ ticks }) => ticks.map((y) => formatted(y, MOST_DIGITS).length));
  root.style.setProperty(
    "--mdp-more-digits",
    String(Math.max(...lengths, TICK_LENGTH) - TICK_LENGTH),
  );
  // JupyterLab would take the arrow keys for itself, and typeset a name with dollar signs.
  root.classList.add("tex2jax_ignore", "mathjax_ignore");
  set(root, { role: "group", "aria-label": "profiler", "data-lm-suppress-shortcuts": true });
  host.append(root);
  show(first);
  return show;
}
