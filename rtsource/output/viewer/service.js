// Talks to the service, and never gives up on it.

const RETRY_MS = 1000;

export class Refusal extends Error {}

// With a token, the browser has asked for it as a password, and sends it by itself.
export async function request(path, method = "GET", body = undefined, patience = method === "GET" ? 10000 : 60000) {
  const headers = { "Content-Type": "application/json" };
  const signal = AbortSignal.timeout(patience);
  const content = body instanceof Blob ? body : JSON.stringify(body);
  const response = await fetch(path.startsWith("viewer/") ? path : `v1/${path}`, { method, headers, signal, body: content });
  const answer = response.status === 204 ? null : await response.json();
  if (!response.ok) throw new Refusal(answer.detail);
  return answer;
}

// Calls `work` again and again, never twice at once.
export async function repeat(work, milliseconds) {
  try {
    await work();
  } finally {
    setTimeout(repeat, milliseconds, work, milliseconds);
  }
}

export function listen(name, onMessage) {
  const socket = new WebSocket(new URL(`v1/ws/${name}`, location.href).href.replace(/^http/, "ws"));
  socket.binaryType = "arraybuffer";
  socket.onmessage = (message) => onMessage(message.data);
  socket.onclose = () => setTimeout(listen, RETRY_MS, name, onMessage);
}
