import * as api from "../lib/api.js";
import { h } from "../lib/dom.js";
import { reload } from "../lib/flow.js";
import { labelled } from "../parts/fields.js";
import { card, form } from "../parts/widgets.js";

export function signInView(refusal) {
  const attributes = { type: "password", required: true, autocomplete: "current-password" };
  const secret = h("input", {
    ...attributes,
    pattern: "\\s*[!-~]+\\s*",
    title: "A token has no spaces or accents.",
  });
  // Password managers file a secret under a user's name.
  const account = h("input", { type: "text", value: "token", autocomplete: "username", hidden: true });
  const remember = h("input", { type: "checkbox" });
  const wasSignedIn = refusal.code === "invalid_token";
  api.keepToken(null);

  async function signIn() {
    await api.get("whoami", { as: secret.value.trim() });
    api.keepToken(secret.value.trim(), remember.checked);
    reload();
  }

  const help = ["The server's administrator makes one with ", h("code", "gramian token create NAME"), "."];
  const content = card(
    h("h1", "Sign in"),
    wasSignedIn && h("p.note.caution", "Your token is no longer valid."),
    h("p.quiet", "This server asks for a token. ", help),
    form(
      "Sign in",
      signIn,
      account,
      labelled("Token", secret),
      h("label.row", remember, "Stay signed in on this device"),
    ),
  );
  return { title: "Sign in", content: h("div.alone", content), focus: secret };
}
