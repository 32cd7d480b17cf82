// The figures and the tables.

import { byId, element, fillTable, number, when } from "./dom.js";

const TONES = {
  delivered: "good", running: "good", on: "good",
  late: "note", excess: "note", shed: "note", gaps: "note",
  short: "bad", rejected: "bad", silent: "bad", unavailable: "bad",
};
const badge = (text, tone = TONES[text] ?? "quiet") => element("span", `badge ${tone}`, text);

export function showFigures({ status, frequency_hz }) {
  const figures = [
    ["Power, kW", number(status?.power_kw)],
    ["Target, kW", number(status?.target_kw)],
    ["Baseline, kW", number(status?.baseline_kw)],
    ["Requested, kW", number(status && status.target_kw - status.baseline_kw)],
    ["Delivered, kW", number(status && status.power_kw - status.baseline_kw)],
    ["Frequency, Hz", number(frequency_hz, 3)],
  ];
  const pair = ([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value));
  byId("figures").replaceChildren(...figures.map(pair));
}

export function showOffer({ offer, services, frequency_hz }) {
  byId("offer-note").hidden = frequency_hz !== null;
  const power = (kw) => number(kw, kw >= 10 || kw === 0 ? 0 : 1);
  const intervals = offer.map((interval) => [
    when(Date.parse(interval.start) / 1000, {}),
    "number",
    (service) => `${power(interval.decrease_kw[service])}/${power(interval.increase_kw[service])}`,
  ]);
  const rows = offer.length ? Object.keys(services) : [];
  fillTable("offer", [["", "", (service) => service], ...intervals], rows, "Nothing is offered yet.");
}

function cancelButton({ id, is_open }) {
  if (!is_open) return "";
  const button = element("button", "", "Cancel");
  button.dataset.cancels = id;
  return button;
}

export function showActivations({ activations }) {
  const needsNoWord = ({ status, reason }) => status === "accepted" && !reason.includes(";");
  const remark = (row) => (row.was_cancelled ? "cancelled" : needsNoWord(row.reply) ? "" : row.reply.reason);
  const columns = [
    ["Id", "name", (row) => row.id],
    ["Verdict", "", (row) => badge(row.verdict)],
    ["", "", cancelButton],
    ["Service", "", (row) => row.service],
    ["From", "", (row) => when(row.start_s)],
    ["Until", "", (row) => when(row.end_s)],
    ["Accepted, kW", "number", (row) => (row.follows ? "± " : "") + number(row.reply.accepted_kw)],
    ["Reached in, s", "number", (row) => number(row.activation_time_s, 0)],
    ["Requested, kWh", "number", (row) => number(row.requested_kwh, 2)],
    ["Delivered, kWh", "number", (row) => number(row.delivered_kwh, 2)],
    ["", "prose", remark],
  ];
  fillTable("activations", columns, activations, "None yet.");
}

function deviceCounts({ devices }) {
  const { unmetered, ...byState } = devices ?? {};
  const states = Object.entries(byState).filter(([, count]) => count).map(([state, count]) => `${count} ${state}`);
  return states.join(", ") + (unmetered ? ` (${unmetered} unmetered)` : "");
}

export function showAggregators({ aggregators, status }) {
  const power = (key) => (row) => number(status?.aggregators[row.name][key]);
  const state = (row) => status?.aggregators[row.name].state ?? "normal";
  const health = (row) => {
    if (row.problem) return badge(row.problem, "bad");
    if (row.device_problems) return badge(`${row.device_problems} problem${row.device_problems > 1 ? "s" : ""}`, "bad");
    return badge(state(row), "good");
  };
  const plugs = ({ plugs }) => plugs && `${plugs.usable} of ${plugs.total} plugs usable`;
  const link = ({ name }) => {
    const { report_s, delay_s, steerable } = status?.aggregators[name].link ?? {};
    if (!(report_s > 1 || delay_s > 1 || steerable < 1)) return "";
    const obeying = steerable === null ? "not yet known to obey" : `${number(100 * steerable, 0)} % obey`;
    return `reports every ${number(report_s, 0)} s; ${obeying}, within ${number(delay_s, 0)} s`;
  };
  const remarks = (row) => [row.simulated && "simulated", deviceCounts(row), plugs(row), link(row)];
  const columns = [
    ["Name", "name", (row) => row.name],
    ["Health", "", health],
    ["Power, kW", "number", power("power_kw")],
    ["Asked, kW", "number", power("asked_kw")],
    ["Baseline, kW", "number", power("baseline_kw")],
    ["Sustained headroom, kW less / more", "number", (row) => `${number(row.decrease_kw)} / ${number(row.increase_kw)}`],
    ["Readings' age, s", "number", (row) => number(row.age_s)],
    ["", "prose", (row) => remarks(row).filter(Boolean).join("; ")],
  ];
  fillTable("aggregators", columns, aggregators, "");
}

export function showDevices(devices) {
  byId("devices-card").hidden = !devices.length;
  const columns = [
    ["Name", "name", ([, device]) => device.name],
    ["State", "", ([, device]) => badge(device.state)],
    ["Power, kW", "number", ([, device]) => number(device.power_kw, 2)],
    ["Driver", "", ([, device]) => device.driver + (device.is_metered ? "" : ", unmetered")],
    ["Part", "", ([part]) => part],
    ["", "prose", ([, device]) => device.problem],
  ];
  fillTable("devices", columns, devices, "");
}
