// A table of a list on the server, which grows on demand.

import * as api from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { turns } from "../lib/flow.js";
import { action, empty, table } from "./widgets.js";

const PAGE = 25;

/** `query` is a function, read at each `refresh`; `cells` turns an item into a row. */
export function listing(path, { query, headings, cells, whenEmpty, signal }) {
  const element = h("div.stack");
  const nextTurn = turns(signal);
  let most = PAGE;
  let drawn;

  async function refresh() {
    const page = await api.list(path, { most, query: query(), signal: nextTurn() });
    const state = JSON.stringify(page);
    if (state === drawn) return;
    drawn = state;
    const controls = () => [...element.querySelectorAll("a, button")];
    const focused = controls().indexOf(document.activeElement);
    const more = page.more && h("div.row", action("Show more", grow, "small"));
    fill(element, page.items.length ? table(headings, page.items.map(cells)) : empty(whenEmpty), more);
    controls()[focused]?.focus({ preventScroll: true });
  }

  function grow() {
    most += PAGE;
    return refresh();
  }

  return { element, refresh };
}
