// The three charts, drawn by uPlot in the page's colours and the portfolio's time zone.

import { byId, number, when, zone } from "./dom.js";

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const charts = new Map();

function line(label, name, digits, more = {}) {
  return { label, stroke: colour(name), points: { show: false }, value: (_, value) => number(value, digits), ...more };
}

function draw(id, height, series, columns, spanS, more = {}) {
  const width = byId(id).clientWidth;
  if (!charts.has(id)) {
    const axis = { stroke: colour("quiet"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
    const labels = (chart, ticks) => ticks.map((timeS) => when(timeS, more.days ? { weekday: "short" } : {}));
    const options = {
      width,
      height,
      tzDate: (timeS) => uPlot.tzDate(new Date(1000 * timeS), zone()),
      series: [{ label: "Time", value: (_, timeS) => (timeS ? when(timeS, { second: "2-digit" }) : "–") }, ...series],
      axes: [{ ...axis, values: labels, space: 80, size: 30 }, { ...axis, size: 62 }],
      cursor: { drag: { x: false, y: false } },
      ...more.options,
    };
    charts.set(id, new uPlot(options, columns, byId(id)));
  }
  const chart = charts.get(id);
  chart.batch(() => {
    if (chart.width !== width) chart.setSize({ width, height });
    chart.setData(columns, false);
    chart.setScale("x", { min: spanS[0], max: spanS[1] });
  });
  return chart;
}

const atLeast = (span) => ({
  y: {
    range(_, lowest, highest) {
      const pad = Math.max((span - (highest - lowest)) / 2, (highest - lowest) / 12);
      return [lowest - pad, highest + pad];
    },
  },
});

// Rows are [time, power, baseline, target, frequency].
export function drawHistory(rows, strideS, spanS) {
  const broken = rows.flatMap((row, index) =>
    index && row[0] - rows[index - 1][0] > 2 * strideS ? [[row[0] - 1], row] : [row],
  );
  const [timesS, power, baseline, target, hz] = [0, 1, 2, 3, 4].map((at) => broken.map((row) => row[at] ?? null));
  const series = [
    line("Baseline", "quiet", 1, { dash: [6, 4] }),
    line("Target", "orange", 1, { width: 3 }),
    line("Power", "blue", 1, { width: 1.3 }),
  ];
  draw("power-chart", 270, series, [timesS, baseline, target, power], spanS, { options: { scales: atLeast(4) } });
  const hasFrequency = hz.some((value) => value !== null);
  byId("frequency-chart").hidden = !hasFrequency;
  byId("no-frequency").hidden = hasFrequency;
  if (hasFrequency) {
    const options = { scales: atLeast(0.1), legend: { show: false } };
    draw("frequency-chart", 125, [line("Frequency", "blue", 3, { width: 1.3 })], [timesS, hz], spanS, { options });
  }
}

// Columns are time, baseline, the most and the least that can be held, and the planned FCR-N.
export function drawPlan(columns) {
  const steps = { paths: uPlot.paths.stepped({ align: 1 }) };
  const series = [
    line("Baseline", "blue", 1, { ...steps, width: 2 }),
    line("Most", "quiet", 1, { ...steps, width: 0.5 }),
    line("Least", "quiet", 1, { ...steps, width: 0.5 }),
    line("Planned FCR-N", "orange", 1, { ...steps, width: 2 }),
  ];
  const reserve = columns[4].some(Boolean) ? columns[4] : columns[4].map(() => null);
  const options = { bands: [{ series: [2, 3], fill: colour("band") }], scales: atLeast(4) };
  const spanS = [columns[0][0], columns[0].at(-1)];
  draw("plan-chart", 210, series, [...columns.slice(0, 4), reserve], spanS, { days: true, options });
}
