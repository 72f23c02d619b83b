// Work that ends when its view does.

export function pause(milliseconds, signal) {
  return new Promise((resolve, reject) => {
    setTimeout(() => (signal.aborted ? reject(signal.reason) : resolve()), milliseconds);
  });
}

/** A function that hands out signals. Each is aborted when the next is taken, and with `parent`. */
export function turns(parent) {
  let controller;
  parent?.addEventListener("abort", () => controller?.abort());
  return () => {
    controller?.abort();
    controller = new AbortController();
    if (parent?.aborted) controller.abort();
    return controller.signal;
  };
}

/** Draws the current view again. */
export function reload() {
  window.dispatchEvent(new HashChangeEvent("hashchange"));
}
