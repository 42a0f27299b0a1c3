// Fetches the page again every few seconds, and replaces each part whose data-version has changed.
"use strict";

const REFRESH_MS = 2000;
const TIMEOUT_MS = 8000;

async function refresh() {
  const response = await fetch(location.pathname, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  const parts = [...fresh.querySelectorAll("[data-version]")];
  // The monitor was started again with other sensors.
  if (parts.length !== document.querySelectorAll("[data-version]").length) return location.reload();
  for (const part of parts) {
    const shown = document.getElementById(part.id);
    if (shown.dataset.version !== part.dataset.version) shown.replaceWith(part);
  }
  document.title = fresh.title;
}

async function keepRefreshing() {
  if (!document.hidden) {
    const answered = await refresh().then(() => true, () => false);
    document.getElementById("stale").hidden = answered;
    document.body.classList.toggle("stale", !answered);
  }
  setTimeout(keepRefreshing, REFRESH_MS);
}

// Shows the frequency under the pointer.
function showFrequency(event) {
  const plot = event.target.closest?.("svg[data-mhz]");
  const readout = document.getElementById("readout");
  readout.hidden = !plot;
  if (!plot) return;
  const [low, high] = plot.dataset.mhz.split(" ").map(Number);
  const box = plot.parentElement.getBoundingClientRect();
  readout.textContent = `${(low + ((event.clientX - box.left) / box.width) * (high - low)).toFixed(2)} MHz`;
  readout.style.left = `${Math.min(event.pageX, document.body.clientWidth - 50)}px`;
  readout.style.top = `${event.pageY}px`;
}

document.addEventListener("pointermove", showFrequency);
document.addEventListener("pointerdown", showFrequency);
setTimeout(keepRefreshing, REFRESH_MS);
