import { once } from "node:events";
import { connect, createServer } from "node:net";

/** A port on loopback that leads to another, a round trip of so many milliseconds away. */
export async function farFrom(port, roundTripMs) {
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: "127.0.0.1", noDelay: true });
    near.on("data", (chunk) => setTimeout(() => far.write(chunk), roundTripMs));
    far.pipe(near);
    for (const socket of [near, far])
      socket.on("error", () => {}).on("close", () => setTimeout(() => near.destroy() && far.destroy(), roundTripMs));
  }).unref();
  await once(server.listen(0, "127.0.0.1"), "listening");
  return server.address().port;
}
