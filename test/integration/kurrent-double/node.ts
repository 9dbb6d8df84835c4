/** One server of the cluster: its port, its role, and whom it lets in. */
import { promisify } from "node:util";
import { append, batchAppend } from "./appends.ts";
import { gossip, supportedMethods } from "./discovery.ts";
import { createGroup, joinGroup } from "./persistent.ts";
import * as protocol from "./protocol.ts";
import { read } from "./reads.ts";

const { failures, grpc } = protocol;

export class Node {
  server = null;
  /** The streams as they were when it was cut off from the others. */
  staleStreams = null;

  constructor(cluster, port) {
    this.cluster = cluster;
    // TLS wants a name.
    this.host = cluster.tls ? "localhost" : "127.0.0.1";
    this.port = port;
  }

  get address() {
    return `${this.host}:${this.port}`;
  }

  get deposed() {
    return this.staleStreams !== null;
  }

  get streams() {
    return this.staleStreams ?? this.cluster.streams;
  }

  async start() {
    const server = new grpc.Server({ "grpc.max_receive_message_length": 17 << 20 });
    const services = [
      [protocol.StreamsService, { append, batchAppend, read }],
      [protocol.PersistentSubscriptionsService, { create: createGroup, read: joinGroup }],
      [protocol.GossipService, { read: gossip }],
      [protocol.ServerFeaturesService, { getSupportedMethods: supportedMethods }],
    ];
    for (const [service, handlers] of services) {
      const bound = Object.entries(handlers).map(([name, handler]) => [name, handler.bind(null, this)]);
      server.addService(service, Object.fromEntries(bound));
    }
    const { tls } = this.cluster;
    const credentials = tls ? grpc.ServerCredentials.createSsl(null, [tls]) : grpc.ServerCredentials.createInsecure();
    await promisify(server.bindAsync.bind(server))(`127.0.0.1:${this.port}`, credentials);
    this.server = server;
  }

  stop() {
    this.server?.forceShutdown();
    this.server = null;
  }

  /** `requires-leader` is judged by the node's own belief. Without it a follower reads, and forwards writes. */
  redirection(call, always = false) {
    const { leader } = this.cluster;
    if (this === leader || this.deposed) return null;
    if (!always && call.metadata.get("requires-leader")[0] !== "true") return null;
    return leader ? failures.notLeader(leader) : failures.notReady();
  }

  /** A server with no TLS checks nobody. */
  denial(call, operation, stream) {
    const { tls, users } = this.cluster;
    if (!tls) return null;
    const [header] = call.metadata.get("authorization");
    if (!header) return failures.accessDenied();
    const sent = Buffer.from(header.replace("Basic ", ""), "base64").toString();
    const user = users.find(({ name, password }) => sent === `${name}:${password}`);
    if (!user) return failures.unauthenticated();
    if (user.groups?.includes("$admins")) return null;
    const allowed = operation === "operate" ? user.groups?.includes("$ops") : !user.denied?.(operation, stream);
    return allowed ? null : failures.accessDenied();
  }
}
