// The profiler without a kernel: in a saved page, a report or a reopened notebook.

import { mount } from "./profiler.js";

// Each such place holds its data and a still picture. A notebook hides it while its widget is alive,
// so a place is brought to life only once it can be seen.
for (const place of document.querySelectorAll(".metadoe-profiler")) {
  const watcher = new ResizeObserver(() => {
    const data = place.querySelector("script[type='application/json']");
    if (!(place instanceof HTMLElement) || !place.offsetWidth || !data?.textContent) return;
    watcher.disconnect();
    const { study, state } = JSON.parse(data.textContent);
    data.remove();
    mount(place, study, state);
    place.querySelector("img")?.remove();
  });
  watcher.observe(place);
}
