// Builds elements. Text only ever goes in as text nodes, so no name can become markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function show(id, text, className) {
  const shown = byId(id);
  if (shown.textContent !== text) shown.textContent = text;
  if (className !== undefined) shown.className = className;
}

export function number(value, digits = 1) {
  if (value === null || value === undefined) return "–";
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return (Number(value.toFixed(digits)) || 0).toLocaleString("en-US", options);
}

let timeZone = "UTC";

export const zone = () => timeZone;

export function setZone(name) {
  try {
    timeZone = new Intl.DateTimeFormat("en-GB", { timeZone: name }).resolvedOptions().timeZone;
  } catch {
    timeZone = "UTC"; // The browser knows fewer zones than Python does.
  }
}

export function when(timeS, parts = { day: "numeric", month: "short" }) {
  return new Date(1000 * timeS).toLocaleString("en-GB", { timeZone, hour: "2-digit", minute: "2-digit", ...parts });
}

// Columns are [title, className, cell]. Only cells that differ are replaced, so a button survives being pressed.
export function fillTable(id, columns, rows, whenEmpty) {
  const line = (tag, content) =>
    element("tr", "", ...columns.map((column) => element(tag, column[1], content(column))));
  const lines = [line("th", ([title]) => title), ...rows.map((row) => line("td", ([, , cell]) => cell(row)))];
  const fresh = rows.length ? element("table", "", ...lines) : element("p", "quiet", whenEmpty);
  const old = byId(id).firstChild;
  if (old?.rows?.length !== lines.length || old.rows[0].cells.length !== columns.length) {
    byId(id).replaceChildren(fresh);
    return;
  }
  lines.forEach((freshLine, row) => {
    [...freshLine.cells].forEach((cell, column) => {
      const oldCell = old.rows[row].cells[column];
      if (!oldCell.isEqualNode(cell)) oldCell.replaceWith(cell);
    });
  });
}
