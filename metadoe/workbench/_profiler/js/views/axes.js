// Numbers for reading, and the ticks of axes.

import { clip } from "../models/arrays.js";
import { position, shareAt, unitAt } from "../space.js";
import { make, percent } from "./elements.js";

/** @import {Factor} from "../space.js" */

export const MOST_DIGITS = 13; // more would show rounding errors

/**
 * A value to so many significant digits, but never fewer whole digits.
 * @type {(x: number, digits?: number) => string}
 */
export const formatted = (x, digits = 4) => {
  if (!Number.isFinite(x)) return Number.isNaN(x) ? "n/a" : x > 0 ? "inf" : "-inf";
  const size = Math.abs(x);
  if (size >= 10 ** digits - 1 && size < 1e9) return x.toFixed(0);
  const rounded = Number(x.toPrecision(digits));
  const [plain, short] = [String(rounded), rounded.toExponential()];
  return size && (size < 1e-4 || (size >= 1e9 && short.length < plain.length)) ? short : plain;
};

/** @type {(factor: Factor, u: number) => string} */
export const valueText = (factor, u) => {
  const at = position(factor, u);
  if (factor.levels.length) return factor.levels[Math.round(at)];
  const noise = !factor.log && Math.abs(at) < 1e-12 * (factor.high - factor.low);
  return factor.integer ? String(Math.round(at)) : formatted(noise ? 0 : at, factor.digits);
};

/**
 * The least of 1, 2, 5, 10, 20 and so on that is at least this size.
 * @type {(size: number) => number}
 */
export const roundStep = (size) => {
  const power = 10 ** Math.floor(Math.log10(size));
  return power * ([1, 2, 5].find((each) => each * power >= size * (1 - 1e-9)) ?? 10);
};

/** @type {(low: number, high: number, most: number, least?: number) => number[]} */
export const roundValues = (low, high, most, least = 0) => {
  const step = Math.max(roundStep((high - low) / most), least);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(MOST_DIGITS)));
};

/** @type {(low: number, high: number) => number[]} */
const logValues = (low, high) => {
  const [from, to] = [low, high].map(Math.log10);
  if (Math.floor(to + 1e-9) - Math.ceil(from - 1e-9) > 1) {
    return roundValues(from, to, 4, 1).map((each) => 10 ** each);
  }
  const powers = [0, 1, 2, 3].map((i) => 10 ** (Math.floor(from) + i));
  return powers.flatMap((each) => [each, 3 * each]).filter((each) => each >= low && each <= high);
};

/** A response's axis. It only ever grows, so that a move shows as a move. */
export class Scale {
  /** @param {number[]} limits */
  constructor([low, high]) {
    this.low = low;
    this.high = high;
    this.ticks = roundValues(low, high, 6);
  }

  /** @param {number} y */
  share(y) {
    return (y - this.low) / (this.high - this.low);
  }

  /** @param {number} share */
  value(share) {
    return this.low + share * (this.high - this.low);
  }

  /** @param {number} y */
  include(y) {
    if (!Number.isFinite(y) || (y >= this.low && y <= this.high)) return;
    if (y < this.low) this.low = y - 0.05 * (this.high - y);
    else this.high = y + 0.05 * (y - this.low);
    this.ticks = roundValues(this.low, this.high, 6);
  }

  /**
   * A value with the digits that show a thousandth of the axis, and the `width` of its interval.
   * @param {number} y
   */
  text(y, width = NaN) {
    const span = this.high - this.low;
    if (Math.abs(y) < 1e-12 * span) return "0";
    const shown = width > 1e-7 * span ? Math.min(span, 50 * width) : span;
    return formatted(y, clip(Math.ceil(Math.log10(Math.abs(y) / shown)) + 3, 4, MOST_DIGITS));
  }

  /**
   * The texts of an estimate and of its interval, which is empty if there is none.
   * @param {number[]} values
   */
  texts([y, low, high]) {
    const [estimate, ...ends] = [y, low, high].map((each) => this.text(each, high - low));
    return [estimate, Number.isNaN(low + high) ? "" : ends.join(" to ")];
  }
}

/**
 * The ticks of a factor, each as its share of the axis and its text.
 * @type {(factor: Factor) => [number, string][]}
 */
export const factorTicks = (factor) => {
  const { levels, low, high, log, integer } = factor;
  if (levels.length) {
    const every = Math.ceil(levels.length / 5);
    return levels.flatMap((text, i) =>
      i % every ? [] : [[shareAt(factor, unitAt(factor, i)), text]],
    );
  }
  const most = Math.abs(low + high) > 20 * (high - low) || high - low < 0.1 || high >= 1e4 ? 3 : 5;
  /** @param {number} count */
  const even = (count) => roundValues(low, high, count, integer ? 1 : 0);
  const tries = [log && high > 10 * low ? logValues(low, high) : [], even(most), even(5)];
  const shown = tries.find((each) => each.length > 1) ?? [low, high];
  return shown.map((each) => [unitAt(factor, each), formatted(each, factor.digits)]);
};

/** @type {(side: "left" | "bottom", ticks: [number, string][], levels?: boolean) => HTMLElement[]} */
export const tickLabels = (side, ticks, levels = false) =>
  ticks.map(([share, text]) => {
    const label = make("span", "tick", text);
    label.style[side] = percent(share);
    label.title = text;
    if (side === "left" && levels) label.style.maxWidth = percent(1 / ticks.length);
    // A label at an end of the axis moves inwards, clear of the next plot's.
    else if (side === "left")
      label.style.translate = percent(share < 0.08 ? 0 : share > 0.92 ? -1 : -0.5);
    return label;
  });
