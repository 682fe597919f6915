// Talks to the service, and never gives up on it.

const RETRY_MS = 1000;
let token = sessionStorage.getItem("token") ?? "";

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export function useToken(text) {
  token = text;
  sessionStorage.setItem("token", text);
}

export async function request(path, method = "GET", body = undefined) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const signal = AbortSignal.timeout(method === "GET" ? 3000 : 20000);
  const response = await fetch(`v1/${path}`, { method, headers, signal, body: JSON.stringify(body) });
  const answer = response.status === 204 ? null : await response.json();
  if (!response.ok) throw new Refusal(response.status, answer.detail);
  return answer;
}

export function listen(name, onMessage) {
  // A browser cannot set a websocket's headers, and a token in the address would reach logs.
  const hex = [...new TextEncoder().encode(token)].map((byte) => byte.toString(16).padStart(2, "0")).join("");
  const url = new URL(`v1/ws/${name}`, location.href).href.replace(/^http/, "ws");
  const socket = new WebSocket(url, token ? ["rtsource", `bearer.${hex}`] : []);
  socket.binaryType = "arraybuffer";
  socket.onmessage = (message) => onMessage(message.data);
  socket.onclose = () => setTimeout(listen, RETRY_MS, name, onMessage);
}
