/** Stopping a query on the server, which does not notice a closed socket while the query waits for a lock. */
import { connect, type NetConnectOpts } from "node:net";

const cancelRequestCode = 80_877_102;
const patienceMs = 2_000;

/** What the server gave at login, to name the session by. */
export interface CancelKey {
  processID: number;
  secretKey: number;
}

/** Sends the protocol's CancelRequest, on a connection of its own. The server's only answer is to close that. */
export function cancelQuery(server: NetConnectOpts, { processID, secretKey }: CancelKey): Promise<void> {
  const request = Buffer.alloc(16);
  for (const [index, value] of [request.length, cancelRequestCode, processID, secretKey].entries())
    request.writeInt32BE(value, 4 * index);
  return new Promise((resolve) => {
    const socket = connect({ ...server, signal: AbortSignal.timeout(patienceMs) });
    socket.on("error", () => {}).on("close", () => resolve());
    socket.resume().write(request);
  });
}
