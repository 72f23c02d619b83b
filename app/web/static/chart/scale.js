// Maps values to pixels, and chooses ticks.

import { number } from "../lib/format.js";

/** Whether an axis can show the value. Nulls, and zeros on a logarithmic axis, leave gaps. */
export function canShow(axis, value) {
  return Number.isFinite(value) && (!axis.log || value > 0);
}

/** `axis` is {log, integer, min, tight}; `room` is the least distance between ticks, in pixels. */
export function makeScale(axis, values, [start, end], room) {
  const forward = axis.log ? Math.log10 : (value) => value;
  const shown = values.filter((value) => canShow(axis, value) && !(value < axis.min)).map(forward);
  const [low, high] = extent(axis, shown);
  const most = Math.max(2, Math.floor(Math.abs(end - start) / room));
  const scale = (value) => start + ((forward(value) - low) / (high - low)) * (end - start);
  scale.ticks = axis.log ? decades(low, high, most) : steps(low, high, most, axis.integer);
  return scale;
}

function extent(axis, values) {
  if (!values.length) return [0, 1];
  const low = values.reduce((a, b) => Math.min(a, b));
  const high = values.reduce((a, b) => Math.max(a, b));
  const isFlat = high - low <= 1e-9 * Math.abs(high);
  if (axis.tight && !isFlat) return [low, high];
  if (axis.log) return [Math.floor(low - 0.02 * (high - low) - 0.01), Math.ceil(high + 0.01)];
  if (axis.integer)
    return [low - Math.max(0.7, 0.015 * (high - low)), high + Math.max(0.7, 0.015 * (high - low))];
  const margin = isFlat ? 0.1 * Math.abs(high) || 1 : 0.06 * (high - low);
  return [low - margin, high + margin];
}

function multiples(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length: Math.max(count, 0) }, (_, i) => (first + i) * step || 0);
}

function steps(low, high, most, integer) {
  const least = Math.max((high - low) / most, integer ? 1 : 0);
  const unit = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * unit).find((each) => each >= least);
  const isFine = step < 1e-3 * Math.max(Math.abs(low), Math.abs(high));
  const label = isFine ? (value) => String(Number(value.toPrecision(10))) : number;
  return multiples(low, high, step).map((value) => ({ value, text: label(value) }));
}

function decades(low, high, most) {
  const step = Math.ceil((high - low) / most);
  return multiples(low, high, step).map((power) => ({
    value: 10 ** power,
    text: "10",
    power: String(power).replace("-", "−"),
  }));
}
