// The first page: bring a model or pick an example, and find the stored ones.

import * as api from "../lib/api.js";
import { h } from "../lib/dom.js";
import { moment, plain } from "../lib/format.js";
import { schemaFields } from "../parts/fields.js";
import { listing } from "../parts/listing.js";
import { kinds, sharedBadge } from "../parts/systems.js";
import { card, dialog, form } from "../parts/widgets.js";
import { uploadCard } from "./upload.js";

export async function homeView({ me, signal }) {
  const [examples, systems] = await Promise.all([api.get("examples", { signal }), systemsCard(me, signal)]);
  const title = "A small model, with a bound on its error";
  const steps =
    "Load a system, look at its singular values, pick an order, check the error and take the model home.";
  const content = h(
    "div.stack",
    h("header.stack.close", h("h1", title), h("p.lead", steps)),
    h("div.halves", uploadCard(signal, open), examplesCard(examples.items)),
    systems,
  );
  return { title: "Systems", content };
}

function open(system) {
  location.hash = `#/systems/${system.id}`;
}

function examplesCard(examples) {
  const tile = (example) =>
    h(
      "button.example",
      { type: "button", title: plain(example.description), onclick: () => askParameters(example) },
      h("b", example.name),
      h("span.quiet", plain(example.description)),
    );
  return card("Or try an example", h("div.examples", examples.map(tile)));
}

function askParameters(example) {
  const fields = schemaFields(example.parameters);
  const build = async () => open(await api.post(`examples/${example.name}`, fields.read()));
  const element = dialog(
    example.name,
    form("Open the example", build, h("p", plain(example.description)), fields.element),
  );
  element.querySelector("form button").focus();
}

async function systemsCard(me, signal) {
  const withReduced = h("input", { type: "checkbox", onchange: () => refresh() });
  const { element, refresh } = listing("systems", {
    signal,
    query: () => ({ reduced: withReduced.checked ? null : false }),
    whenEmpty: "There are no systems yet. Those that you load are kept here.",
    headings: ["Name", "States", "Inputs", "Outputs", "Kind", "Added"],
    cells: (system) => [
      h(
        "div.row",
        h("a.name", { href: `#/systems/${system.id}`, title: system.name }, system.name),
        sharedBadge(system, me),
      ),
      system.n_states.toLocaleString("en"),
      system.n_inputs,
      system.n_outputs,
      kinds(system).join(", ") || "–",
      moment(system.created_at),
    ],
  });
  await refresh();
  const filter = h("label.row.quiet", withReduced, "Show reduced models");
  return card(h("div.row.apart", h("h2", "Your systems"), filter), element);
}
