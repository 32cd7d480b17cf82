// Talks to the daemon. The token lasts as long as the tab.

const TIMEOUT_MS = 4000;

export const token = () => sessionStorage.getItem("token") ?? "";
export const setToken = (text) => sessionStorage.setItem("token", text.trim());

function takeTokenFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) {
    setToken(given);
    history.replaceState(null, "", location.pathname);
  }
}

takeTokenFromAddress();
addEventListener("hashchange", takeTokenFromAddress);

// Resolves to the status and the JSON body, and rejects if there is no answer.
export async function ask(route, body) {
  const headers = /^[!-~]+$/.test(token()) ? { Authorization: `Bearer ${token()}` } : {};
  const post = body && { method: "POST", body: JSON.stringify(body) };
  const response = await fetch(route, { headers, signal: AbortSignal.timeout(TIMEOUT_MS), ...post });
  if (response.status === 401) setToken("");
  return [response.status, await response.json()];
}
