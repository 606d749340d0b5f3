// Arrays as Python sends them, and the few operations that the models need.

/** @typedef {Float64Array} Vector */
/** @typedef {{rows: number, columns: number, values: Vector}} Matrix */

/**
 * JSON data with each `{shape, base64}` turned into a vector or a matrix.
 * @param {any} data
 * @returns {any}
 */
export function unpack(data) {
  if (Array.isArray(data)) return data.map(unpack);
  if (data === null || typeof data !== "object") return data;
  if (!("base64" in data)) {
    return Object.fromEntries(Object.entries(data).map(([key, each]) => [key, unpack(each)]));
  }
  const text = atob(data.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const values = new Float64Array(bytes.buffer);
  return data.shape.length === 2 ? { rows: data.shape[0], columns: data.shape[1], values } : values;
}

/** @type {(a: ArrayLike<number>, b: ArrayLike<number>) => number} */
export const dot = (a, b) => {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += a[i] * b[i];
  return sum;
};

/** @type {(x: number, low: number, high: number) => number} */
export const clip = (x, low, high) => Math.min(Math.max(x, low), high);

/** @type {(x: number) => number} */
export const expit = (x) => 1 / (1 + Math.exp(-x));

/**
 * The row vector times the matrix.
 * @param {Vector} row
 * @param {Matrix} matrix
 */
export function times(row, matrix, out = new Float64Array(matrix.columns)) {
  const { rows, columns, values } = matrix;
  out.fill(0);
  let i = 0;
  // Three rows at a time spare two of three passes over `out`.
  for (; i + 2 < rows; i += 3) {
    const a = row[i];
    const b = row[i + 1];
    const c = row[i + 2];
    if (a === 0 && b === 0 && c === 0) continue;
    for (let j = 0, at = i * columns; j < columns; j++, at++) {
      out[j] += a * values[at] + b * values[at + columns] + c * values[at + 2 * columns];
    }
  }
  for (; i < rows; i++) {
    for (let j = 0; j < columns; j++) out[j] += row[i] * values[i * columns + j];
  }
  return out;
}
