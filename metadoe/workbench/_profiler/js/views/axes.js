// Numbers for reading, and the ticks of axes.

import { position, shareAt, unitAt } from "../space.js";
import { make, percent } from "./elements.js";

/** @import {Factor} from "../space.js" */

/**
 * A value to so many significant digits, but never fewer whole digits.
 * @type {(x: number, digits?: number) => string}
 */
export const formatted = (x, digits = 4) => {
  if (!Number.isFinite(x)) return Number.isNaN(x) ? "n/a" : x > 0 ? "inf" : "-inf";
  const size = Math.abs(x);
  if (size >= 10 ** digits - 1 && size < 1e9) return x.toFixed(0);
  const rounded = Number(x.toPrecision(digits));
  return size && (size < 1e-4 || size >= 1e9) ? rounded.toExponential() : String(rounded);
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
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(13)));
};

/** @type {(low: number, high: number) => number[]} */
const logValues = (low, high) => {
  const powers = roundValues(Math.log10(low), Math.log10(high), 3, 1).map((each) => 10 ** each);
  if (powers.length > 2) return powers;
  const more = [0.3 * powers[0], ...powers.flatMap((each) => [each, 3 * each])];
  return more.filter((each) => each >= low && each <= high);
};

/** A response's axis. It only ever grows, so that a move shows as a move. */
export class Scale {
  /** @param {number[]} limits */
  constructor([low, high]) {
    this.low = low;
    this.high = high;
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
    if (!Number.isFinite(y)) return;
    if (y < this.low) this.low = y - 0.05 * (this.high - y);
    if (y > this.high) this.high = y + 0.05 * (y - this.low);
  }

  get ticks() {
    return roundValues(this.low, this.high, 6);
  }

  /**
   * A value with the digits that show a thousandth of the axis.
   * @param {number} y
   */
  text(y) {
    const span = this.high - this.low;
    if (Math.abs(y) < 1e-12 * span) return "0";
    return formatted(y, Math.min(Math.max(4, Math.ceil(Math.log10(Math.abs(y) / span)) + 3), 10));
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
  const even = roundValues(low, high, most, integer ? 1 : 0);
  const values = log && high > 10 * low ? logValues(low, high) : even;
  const shown = values.length > 1 ? values : [low, high];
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
