// Polls the daemon each second, and says so when what is shown has gone stale.

import { ask, setToken } from "./api.js";
import { drawHistory, drawPlan } from "./charts.js";
import { byId, element, setZone, show, when } from "./dom.js";
import { updateForm } from "./form.js";
import { showActivations, showAggregators, showDevices, showFigures, showOffer } from "./tables.js";

const POLL_MS = 1000;
const PLAN_EVERY_MS = 15000;
const STALE_MS = 5000;

let rows = [];
let rowsWindowS = 0;
let plan = null;
let planAtMs = -Infinity;
let newest = { mark: null, atMs: performance.now() };

async function refresh() {
  const windowS = Number(byId("window").value);
  if (windowS !== rowsWindowS) [rows, rowsWindowS] = [[], windowS];
  const [status, live] = await ask(`dashboard/live?window_s=${windowS}&since_s=${rows.at(-1)?.[0] ?? 0}`);
  byId("unlock").hidden = status !== 401;
  if (status !== 200) return;
  const { coordinator } = live;
  // A daemon that answers, but whose coordinator has stopped, is as stale as one that does not.
  const mark = coordinator ? coordinator.status?.time : live.now_s;
  if (mark !== newest.mark) newest = { mark, atMs: performance.now() };
  showNode(live);
  if (coordinator) {
    showCoordinator(coordinator, live.now_s, windowS);
    await showPlan(live);
  }
}

function showNode({ site, timezone, now_s, problems, devices, coordinator }) {
  setZone(timezone);
  document.title = `${site} – flexbsp`;
  show("site", site);
  show("clock", when(now_s, { day: "numeric", month: "short", second: "2-digit", timeZoneName: "short" }));
  show("health", problems.length ? "unhealthy" : "healthy", `badge ${problems.length ? "bad" : "good"}`);
  byId("problems").hidden = !problems.length;
  byId("problems").replaceChildren(...problems.map((problem) => element("li", "", problem)));
  byId("simulated").hidden = !coordinator?.status?.simulated;
  for (const section of document.querySelectorAll(".coordinator")) section.hidden = !coordinator;
  showDevices(devices);
}

function showCoordinator(coordinator, nowS, windowS) {
  const { history, stride_s } = coordinator;
  const keptUntilS = history[0]?.[0] ?? nowS;
  rows = [...rows.filter(([timeS]) => nowS - windowS <= timeS && timeS < keptUntilS), ...history];
  drawHistory(rows, stride_s, [nowS - windowS, nowS]);
  updateForm(coordinator.services, nowS);
  for (const part of [showFigures, showOffer, showActivations, showAggregators]) part(coordinator);
}

async function showPlan({ plans_due_s, now_s, problems }) {
  if (performance.now() - planAtMs > PLAN_EVERY_MS) {
    const [status, answer] = await ask("dashboard/plan");
    if (status !== 200) return;
    plan = answer;
    if (!problems.length) planAtMs = performance.now();
  }
  const notes = Object.entries(plans_due_s).map(([name, dueS]) => {
    if (dueS >= plan.tomorrow_s) return `${name}: tomorrow is planned.`;
    return `${name}: ${dueS > now_s ? "tomorrow will be planned at" : "a plan has been due since"} ${when(dueS)}.`;
  });
  show("plan-note", ["The band is what can be held for as long as asked.", ...notes].join(" "));
  drawPlan(plan.columns);
}

function markStaleness() {
  const ageMs = performance.now() - newest.atMs;
  const isStale = ageMs > STALE_MS && byId("unlock").hidden;
  document.body.classList.toggle("is-stale", isStale);
  byId("stale").hidden = !isStale;
  if (isStale) {
    show("stale", `Stale: no new data for ${Math.round(ageMs / 1000)} s.`);
    show("health", "stale", "badge bad");
  }
}

async function poll() {
  try {
    await refresh();
  } catch (error) {
    const isNetwork = error.name === "TimeoutError" || error.name === "AbortError" || /fetch|load/i.test(error.message);
    if (!isNetwork) console.error(error);
  }
  markStaleness();
  setTimeout(poll, POLL_MS);
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(event.target.elements.token.value);
  event.target.reset();
});

setInterval(markStaleness, POLL_MS);
poll();
