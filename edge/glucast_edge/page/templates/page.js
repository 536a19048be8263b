// Refreshes the page, and hides its numbers once they may be old. The server says for how long an answer holds, and
// that time counts from when it was asked for. So neither a slow answer nor a wrong clock can lengthen it.
"use strict";

const REFRESH_S = 20;
const RETRY_S = 5; // the pause after a failure, or once the page is stale
const PATIENCE_S = 30; // with one request

const root = document.documentElement;
const byId = (id) => document.getElementById(id);

let shown = null; // the answer on show: its `html` and `title`, its `lifeS` and `ageS`, and when it was `asked` for
let request = null; // the last one: when it was `asked`, its `controller`, and whether it `isOpen` or `hasFailed`

root.dataset.state = "stale"; // before anything is drawn, as this may be a copy that the browser kept

// Time

function now() {
  return { wall: Date.now(), steady: performance.now() };
}

// The steady clock stops while a phone sleeps, and the wall clock can be set, so whichever has run further counts.
function secondsSince(instant) {
  const wallMs = Date.now() - instant.wall;
  const steadyMs = performance.now() - instant.steady;
  const wasSetBack = wallMs < steadyMs - 2000;
  return wasSetBack ? Infinity : Math.max(wallMs, steadyMs) / 1000;
}

// What is on show

function setText(element, text) {
  if (element && element.textContent !== text) element.textContent = text;
}

function isFresh() {
  return secondsSince(shown.asked) < shown.lifeS;
}

function draw() {
  const fresh = isFresh();
  // A phone shows a picture of a hidden tab when it wakes, so that picture must have no numbers.
  root.dataset.state = fresh && !document.hidden ? "live" : "stale";
  if (fresh) setText(byId("age"), `${Math.floor((shown.ageS + secondsSince(shown.asked)) / 60)} min ago`);
  const title = fresh ? shown.title : "NOT CURRENT · glucast";
  setText(document.querySelector("title"), title);
  setText(byId("announcer"), title === "glucast" ? "" : title);
}

function describe(answer, asked) {
  const page = answer.getElementById("page");
  return { html: page.innerHTML, title: answer.title, lifeS: +page.dataset.lifeS, ageS: +page.dataset.ageS, asked };
}

function show(answer, asked) {
  const next = describe(answer, asked);
  if (next.html !== shown.html) {
    const focused = document.activeElement.id;
    byId("page").replaceChildren(...answer.getElementById("page").childNodes);
    if (focused && byId(focused)) byId(focused).focus({ preventScroll: true });
  }
  shown = next;
  if (!document.querySelector("form")) delete root.dataset.snooze;
  explain("Asking the rig…", false);
}

function explain(why, isLocked) {
  setText(byId("why"), why);
  byId("unlock").hidden = !isLocked;
}

// Asking the rig

// Each request ends the one before, so an older answer never replaces a newer one.
async function ask(address, options) {
  if (request) request.controller.abort();
  const own = { asked: now(), controller: new AbortController(), isOpen: true, hasFailed: false };
  request = own;
  let answer = null;
  try {
    const response = await fetch(address, { ...options, cache: "no-store", signal: own.controller.signal });
    answer = new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    // No answer is one more way to fail.
  }
  own.isOpen = false;
  return { own, answer };
}

async function refresh() {
  const { own, answer } = await ask(location.href);
  if (own !== request) return;
  const page = answer && answer.querySelector("#page[data-build]");
  const refusal = answer && answer.querySelector("[data-why]");
  own.hasFailed = !page || Boolean(refusal);
  if (refusal) {
    explain(refusal.textContent, refusal.dataset.why === "locked");
    if (refusal.dataset.why === "problem") shown.lifeS = 0; // the rig itself says that it has no report
  } else if (!page) {
    explain("The rig does not answer.", false);
  } else if (page.dataset.build !== byId("page").dataset.build) {
    location.reload(); // glucast was upgraded, and its page needs another style and script
  } else {
    show(answer, own.asked);
  }
  draw();
}

// Only a page that says "snoozed" proves a snooze, whatever the answer to the form was.
async function snooze(event) {
  event.preventDefault();
  if (root.dataset.snooze === "busy") return;
  root.dataset.snooze = "busy";
  const form = event.target;
  const body = new URLSearchParams(new FormData(form));
  const { answer } = await ask(form.action, { method: "POST", body, redirect: "manual" });
  if (answer) await refresh();
  root.dataset.snooze = document.querySelector("form") ? "failed" : "done";
}

function tick() {
  draw();
  const waitedS = secondsSince(request.asked);
  if (request.isOpen) {
    if (waitedS >= PATIENCE_S) request.controller.abort();
  } else if (waitedS >= (request.hasFailed || !isFresh() ? RETRY_S : REFRESH_S)) {
    refresh();
  }
}

function wake() {
  draw();
  if (!document.hidden && root.dataset.snooze !== "busy") refresh();
}

// A restored tab, or one that was reached by Back, may be a copy of any age.
function cameFromTheRig() {
  const [navigation] = performance.getEntriesByType("navigation");
  return Boolean(navigation) && navigation.type !== "back_forward" && navigation.transferSize > 0;
}

document.addEventListener("DOMContentLoaded", () => {
  const asked = { wall: Date.now() - performance.now(), steady: 0 };
  shown = describe(document, asked);
  request = { asked, controller: new AbortController(), isOpen: false, hasFailed: false };
  if (shown.lifeS) explain("Asking the rig…", false);
  if (!cameFromTheRig()) {
    shown.lifeS = 0;
    refresh();
  }
  draw();
  setInterval(tick, 1000);
  document.addEventListener("submit", snooze);
  document.addEventListener("visibilitychange", wake);
  addEventListener("online", wake);
  addEventListener("pagehide", () => (root.dataset.state = "stale"));
  addEventListener("pageshow", (event) => event.persisted && wake());
});
