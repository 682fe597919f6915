// Prints each summary's peak. Paste it into the console of the viewer's page, or load it from a page of your own
// after starting the service with --allow-origin for that page.
const address = globalThis.rtsourceAddress ?? "ws://127.0.0.1:8000";

(function connect() {
  const socket = new WebSocket(`${address}/v1/ws/summary`);
  socket.onmessage = ({ data }) => {
    const { seq, peaks } = JSON.parse(data);
    console.log(`map ${seq} peaks at ${peaks[0]?.position.map((metres) => Math.round(1000 * metres))} mm`);
  };
  socket.onclose = () => setTimeout(connect, 1000);
})();
