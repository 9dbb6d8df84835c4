import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { Registry } from "prom-client";

/** `/metrics` and `/healthz` for a process that is no service, and `/readyz` for one that can say why it is not ready. */
export async function serveMetrics(
  registry: Registry,
  port: number,
  host: string,
  notReady?: () => string[],
): Promise<{ url: string; close(): void }> {
  const server = createServer((request, response) => {
    if (request.url === "/readyz" && notReady) {
      const reasons = notReady();
      response.writeHead(reasons.length === 0 ? 200 : 503, { "content-type": "application/json" });
      return void response.end(JSON.stringify({ ready: reasons.length === 0, reasons }));
    }
    if (request.url !== "/metrics") return void response.writeHead(request.url === "/healthz" ? 200 : 404).end();
    registry.metrics().then(
      (text) => response.writeHead(200, { "content-type": registry.contentType }).end(text),
      () => response.writeHead(500).end(),
    );
  });
  await once(server.listen(port, host), "listening");
  return {
    url: `http://${host}:${(server.address() as AddressInfo).port}/metrics`,
    close: () => void server.close().closeAllConnections(),
  };
}
