// The HTTP API. Paths are relative, so the page also works under a prefix behind a proxy.

import { h } from "./dom.js";

const TOKEN = "gramian-token";
const NO_ANSWER = {
  code: "unreachable",
  detail: "The server does not answer. Check that it runs, and try again.",
};
const results = new Map();

export class Problem extends Error {
  constructor({ code, detail, status }) {
    super(detail);
    Object.assign(this, { code, status });
  }
}

export const token = () => sessionStorage.getItem(TOKEN) ?? localStorage.getItem(TOKEN);

export function keepToken(value, acrossSessions) {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(TOKEN);
  if (value) (acrossSessions ? localStorage : sessionStorage).setItem(TOKEN, value);
  results.clear();
}

function problemOf(status, text) {
  try {
    const problem = JSON.parse(text);
    if (problem.code && problem.detail) return new Problem(problem);
  } catch {
    // Not Gramian's answer, but perhaps a proxy's.
  }
  const code = [502, 503, 504].includes(status) ? NO_ANSWER.code : "unexpected_answer";
  return new Problem({
    status,
    code,
    detail: `The server, or a proxy before it, answered with status ${status}.`,
  });
}

async function request(method, path, { body, query = {}, signal, as = token() } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  const headers = {
    ...(as && { Authorization: `Bearer ${as}` }),
    ...(body && { "Content-Type": "application/json" }),
  };
  const options = { method, headers, signal, body: body && JSON.stringify(body) };
  const response = await fetch(`v1/${path}?${search}`, options).catch((error) => {
    throw error.name === "AbortError" ? error : new Problem(NO_ANSWER);
  });
  if (!response.ok) throw problemOf(response.status, await response.text());
  return response;
}

export const get = async (path, options) => (await request("GET", path, options)).json();
export const post = async (path, body = {}) => (await request("POST", path, { body })).json();
export const patch = async (path, body) => (await request("PATCH", path, { body })).json();
export const remove = (path) => request("DELETE", path);

/** The newest `most` items, and whether there are more. */
export async function list(path, { most, query, signal }) {
  const items = [];
  let cursor;
  do {
    const page = await get(path, {
      signal,
      query: { ...query, cursor, limit: Math.min(200, most - items.length) },
    });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor && items.length < most);
  return { items, more: Boolean(cursor) };
}

/** The jobs that were given `system` as their full system, newest first. */
export async function jobsOf(system, verb, { signal, status, most = 200 }) {
  const { items } = await list("jobs", { most, signal, query: { system: system.id, verb, status } });
  return items.filter((job) => job.request.system === system.id);
}

export async function resultOf(job, signal) {
  if (!results.has(job.id)) results.set(job.id, await get(`jobs/${job.id}/result`, { signal }));
  signal.throwIfAborted();
  return results.get(job.id);
}

/** Not by fetch, which cannot tell how much has been sent. */
export function upload(formData, onProgress, signal) {
  return new Promise((resolve, reject) => {
    const http = new XMLHttpRequest();
    http.open("POST", "v1/systems");
    if (token()) http.setRequestHeader("Authorization", `Bearer ${token()}`);
    http.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    http.onload = () =>
      http.status === 201
        ? resolve(JSON.parse(http.response))
        : reject(problemOf(http.status, http.response));
    http.onerror = () => reject(new Problem(NO_ANSWER));
    http.onabort = () => reject(signal.reason);
    signal.addEventListener("abort", () => http.abort());
    http.send(formData);
  });
}

/** Saves a file. A plain link would not carry the token. */
export async function download(path, query) {
  const response = await request("GET", path, { query });
  const name = /filename\*=UTF-8''([^;]+)/.exec(response.headers.get("Content-Disposition"))?.[1];
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: name ? decodeURIComponent(name) : path.split("/").at(-1) }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
