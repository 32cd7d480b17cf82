// Sends and cancels activations, and shows the coordinator's answer.

import { ask, setToken, token } from "./api.js";
import { byId, number, show } from "./dom.js";

const form = byId("activate");
const fields = form.elements;
let daemonNowS = () => Date.now() / 1000;
let unanswered = null;

// Times are the daemon's, since this device's clock may differ.
export function updateForm(services, nowS) {
  const readAtMs = performance.now();
  daemonNowS = () => nowS + (performance.now() - readAtMs) / 1000;
  if (!fields.service.length) {
    fields.service.append(...Object.keys(services).map((name) => new Option(name, name, false, name === "mfrr")));
  }
  byId("token-field").hidden = Boolean(token());
}

// Resolves to whether the daemon answered.
async function act(route, body, describe) {
  if (fields.token.value) setToken(fields.token.value);
  fields.token.value = "";
  if (!token()) {
    show("answer", "Enter the token first.", "bad");
    fields.token.focus();
    return true;
  }
  try {
    const [status, reply] = await ask(route, body);
    show("answer", ...(status === 200 ? describe(reply) : [`Refused: ${reply.reason}.`, "bad"]));
    return true;
  } catch {
    show("answer", "The daemon did not answer. It may have got this all the same; trying again counts once.", "bad");
    return false;
  }
}

function activation() {
  const startS = Math.floor(daemonNowS() + 60 * fields.delay.valueAsNumber);
  const iso = (timeS) => new Date(1000 * timeS).toISOString();
  const kw = fields.kw.valueAsNumber;
  const sizes = { decrease: { delta_kw: -kw }, increase: { delta_kw: kw }, follow: { capacity_kw: kw } };
  return {
    id: fields.activation.value || `web-${Math.random().toString(16).slice(2, 8)}`,
    service: fields.service.value,
    start: iso(startS),
    end: iso(startS + Math.round(60 * fields.minutes.valueAsNumber)),
    ...sizes[fields.request.value],
  };
}

function describeReply({ id, status, accepted_kw, reason }) {
  const size = accepted_kw ? `, ${number(accepted_kw)} kW` : "";
  return [`${id}: ${status}${size}: ${reason}.`, { accepted: "good", partial: "note", rejected: "bad" }[status]];
}

form.addEventListener("input", () => (unanswered = null));

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = form.querySelector("button");
  const request = unanswered ?? activation();
  button.disabled = true;
  unanswered = (await act("activation", request, describeReply)) ? null : request;
  // A double click must not make two commitments.
  setTimeout(() => (button.disabled = false), 700);
});

byId("activations").addEventListener("click", async ({ target }) => {
  if (target.dataset.cancels !== undefined) {
    const describe = ({ id, cancelled, reason }) => [`${id}: ${reason}.`, cancelled ? "good" : "bad"];
    await act("activation/cancel", { id: target.dataset.cancels }, describe);
    byId("answer").scrollIntoView({ block: "nearest" });
  }
});
