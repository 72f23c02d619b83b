// A chart that follows its container's width, with a cursor for pointer and keyboard.

import { fill, h, svg, uniqueId } from "../lib/dom.js";
import { number } from "../lib/format.js";
import { drawAxes, drawMarker, drawSeries } from "./draw.js";
import { canShow, makeScale } from "./scale.js";

const KEY_STEPS = { ArrowLeft: -1, ArrowRight: 1, PageDown: -10, PageUp: 10, Home: -Infinity, End: Infinity };

/**
 * `spec` is {title, x, y, series, marker, height, pick}; see scale.js for the axes and draw.js for the series.
 * Series with a `label` stand in the legend and the readout. `pick` is {hint(x), choose(x)}.
 */
export function chart(spec) {
  const hidden = new Set();
  const canvas = svg("svg", { "aria-hidden": "true" });
  const readout = h("div.readout", { hidden: true });
  const area = h("div.plot-area", { tabindex: 0, role: "slider", "aria-label": spec.title }, canvas, readout);
  const cursor = makeCursor(spec, area, readout);

  function draw() {
    if (!area.clientWidth) return;
    const series = spec.series.filter((each) => !hidden.has(each.label ?? each.belongsTo));
    cursor.attach(series, render(canvas, spec, series, area.clientWidth));
  }

  function toggle(label, button) {
    if (!hidden.delete(label)) hidden.add(label);
    button.setAttribute("aria-pressed", !hidden.has(label));
    draw();
  }

  canvas.setAttribute("height", spec.height ?? 300);
  area.classList.toggle("pickable", Boolean(spec.pick));
  new ResizeObserver(draw).observe(area);
  return h("figure.chart", legend(spec.series, toggle), area);
}

function legend(series, toggle) {
  const entry = (each) =>
    h(
      "button",
      { type: "button", "aria-pressed": "true", onclick: (event) => toggle(each.label, event.currentTarget) },
      swatch(each),
      each.label,
    );
  return h("figcaption.legend", series.filter((each) => each.label).map(entry));
}

function swatch(series) {
  const shape = series.upper ? "area" : series.dots ? "dot" : "stroke";
  return h(`span.swatch.${shape}.color-${series.color}.${series.dashed ? "dashed" : ""}`);
}

function render(canvas, spec, series, width) {
  const height = Number(canvas.getAttribute("height"));
  const frame = { left: 46, right: width - 14, top: 10, bottom: height - 44 };
  const heights = series.flatMap((each) => [...each.y, ...(each.upper ?? [])]);
  const y = makeScale(spec.y, heights, [frame.bottom, frame.top], 36);
  frame.left = Math.max(frame.left, ...y.ticks.map((tick) => 14 + 7 * tick.text.length));
  const positions = [...spec.series.flatMap((each) => each.x), spec.marker?.at];
  const x = makeScale(spec.x, positions, [frame.left, frame.right], 58);
  const clip = uniqueId();
  const visible = { x: frame.left - 5, y: frame.top - 5, width, height: frame.bottom - frame.top + 10 };
  const layer = svg("g.cursor");
  fill(
    canvas,
    svg("clipPath", { id: clip }, svg("rect", visible)),
    drawAxes(spec, frame, x, y),
    spec.marker && drawMarker(spec.marker, frame, x),
    svg(
      "g",
      { "clip-path": `url(#${clip})` },
      series.map((each) => drawSeries(each, spec, frame, x, y)),
      layer,
    ),
  );
  return { frame, x, y, layer };
}

/** Curves over a continuous axis may each have their own points; the next one stands in. */
function valueAt(series, x, exactly) {
  return series.y[exactly ? series.x.indexOf(x) : series.x.findIndex((each) => each >= x)];
}

function makeCursor(spec, area, readout) {
  const stops = [...new Set(spec.series.flatMap((each) => (each.label ? each.x : [])))].sort((a, b) => a - b);
  let index = Math.max(0, stops.indexOf(spec.marker?.at));
  let series = [];
  let view = null;

  function readings() {
    const labelled = series.filter((each) => each.label && !each.upper && !each.faint);
    const found = labelled.map((each) => ({ each, value: valueAt(each, stops[index], spec.x.integer) }));
    return found
      .filter(({ value }) => value != null)
      .map((one) => ({ ...one, text: (one.each.format ?? number)(one.value) }));
  }

  function announce() {
    const texts = readings().map(({ each, text }) => `${each.label} ${text}`);
    area.setAttribute("aria-valuenow", stops[index]);
    area.setAttribute("aria-valuetext", [heading(), ...texts].join(", "));
  }

  const heading = () =>
    `${spec.x.short ?? spec.x.label} ${spec.x.integer ? stops[index] : number(stops[index])}`;

  function show(newIndex) {
    if (!view || !stops.length) return;
    index = Math.max(0, Math.min(stops.length - 1, newIndex));
    const { frame, x, y, layer } = view;
    const at = x(stops[index]);
    const found = readings();
    const ring = ({ each, value }) =>
      canShow(spec.y, value) && svg(`circle.color-${each.color}`, { cx: at, cy: y(value), r: 5 });
    fill(layer, svg("line", { x1: at, x2: at, y1: frame.top, y2: frame.bottom }), found.map(ring));
    const row = ({ each, text }) => h("div.reading", swatch(each), h("span", each.label), h("b", text));
    fill(
      readout,
      h("strong", heading()),
      found.map(row),
      spec.pick && h("small", spec.pick.hint(stops[index])),
    );
    readout.hidden = false;
    const fitsRight = at + 14 + readout.offsetWidth < area.clientWidth;
    readout.style.left = `${fitsRight ? at + 14 : Math.max(0, at - 14 - readout.offsetWidth)}px`;
    announce();
  }

  function hide() {
    readout.hidden = true;
    view?.layer.replaceChildren();
  }

  function follow(event) {
    if (!view) return;
    const at = event.clientX - area.getBoundingClientRect().left;
    const distance = (i) => Math.abs(view.x(stops[i]) - at);
    show(stops.reduce((best, _, i) => (distance(i) < distance(best) ? i : best), 0));
  }

  area.addEventListener("pointermove", follow);
  area.addEventListener("pointerleave", hide);
  area.addEventListener("focus", () => area.matches(":focus-visible") && show(index));
  area.addEventListener("blur", hide);
  area.addEventListener("click", (event) => {
    follow(event);
    spec.pick?.choose(stops[index]);
  });
  area.addEventListener("keydown", (event) => {
    if (event.key in KEY_STEPS) show(index + KEY_STEPS[event.key]);
    else if (spec.pick && ["Enter", " "].includes(event.key)) spec.pick.choose(stops[index]);
    else if (event.key === "Escape") hide();
    else return;
    event.preventDefault();
  });
  area.setAttribute("aria-valuemin", stops[0]);
  area.setAttribute("aria-valuemax", stops.at(-1));

  return {
    attach(newSeries, newView) {
      [series, view] = [newSeries, newView];
      if (readout.hidden) announce();
      else show(index);
    },
  };
}
