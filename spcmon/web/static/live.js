// Keeps a page up to date by swapping in its sections, and says so when it cannot.
"use strict";

const TIMEOUT_MS = 30000;

function refreshLater() {
  const seconds = Number(document.querySelector("main").dataset.refresh);
  if (seconds) setTimeout(() => refresh().finally(refreshLater), seconds * 1000);
}

async function refresh() {
  if (document.hidden) return;
  const offline = document.getElementById("offline");
  let fresh;
  try {
    const asked = { headers: { Accept: "text/html" }, signal: AbortSignal.timeout(TIMEOUT_MS) };
    fresh = new DOMParser().parseFromString(await (await fetch(location.href, asked)).text(), "text/html");
  } catch {
    fresh = null;
  }
  // A proxy's error page is no answer either.
  offline.hidden = Boolean(fresh?.getElementById("offline"));
  if (!offline.hidden) return;
  if (outline(fresh) !== outline(document)) return location.reload();
  document.title = fresh.title;
  for (const section of fresh.querySelectorAll("main > section, #as-of")) {
    const shown = document.getElementById(section.id);
    if (!isInUse(shown)) swap(shown, section);
  }
  document.dispatchEvent(new Event("refreshed"));
}

function outline(page) {
  return Array.from(page.querySelectorAll("main > section"), (section) => section.id).join();
}

function isInUse(section) {
  const isEdited = (input) => input.value !== input.defaultValue;
  const selection = getSelection();
  return (
    section.querySelector("details[open], input:focus, select:focus, .chart:active") ||
    Array.from(section.querySelectorAll("input")).some(isEdited) ||
    (!selection.isCollapsed && section.contains(selection.anchorNode))
  );
}

function swap(shown, section) {
  const focused = shown.querySelector("a:focus")?.getAttribute("href");
  // Charts move across as they are, so that they neither flicker nor lose their zoom.
  for (const chart of shown.querySelectorAll(".chart")) {
    const place = section.querySelector(`#${chart.id}`);
    if (place) place.replaceWith(chart);
    else Plotly.purge(chart);
  }
  shown.replaceWith(section);
  if (focused) section.querySelector(`a[href="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}

refreshLater();
document.addEventListener("visibilitychange", refresh);
