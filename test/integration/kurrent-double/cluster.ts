/**
 * A stand-in for a KurrentDB cluster, modelled on the server's source. It keeps its streams in memory, replicates at
 * once, and holds an election only when a test says so.
 */
import { EventEmitter } from "node:events";
import { freePort } from "../../support/port.mjs";
import { Node } from "./node.ts";

class Cluster {
  nodes = [];
  leader = null;
  streams = new Map();
  groups = new Map();
  committed = new EventEmitter().setMaxListeners(0);
  readsNotOfLeader = 0;
  /** The server's is 2 s. */
  commitTimeoutMs = 100;
  commitsFail = false;
  /** Called with a stream and a node between a commit and its reply. It may return a failure to send instead. */
  beforeAcknowledging = null;
  /** Each is "read STREAM", "subscribe STREAM" or "deliver STREAM", and silences one call. */
  unanswered = new Set();

  constructor(tls, users) {
    this.tls = tls;
    this.users = users;
  }

  get addresses() {
    return this.nodes.map(({ address }) => address).join(",");
  }

  swallows(kind, stream) {
    return this.unanswered.delete(`${kind} ${stream}`);
  }

  /** The others elect a new leader, while the old one still takes clients and believes that it leads. */
  partitionLeader() {
    const old = this.leader;
    old.staleStreams = new Map(this.streams);
    this.leader = this.nodes.find((node) => !node.deposed);
    return old;
  }

  async start() {
    for (const node of this.nodes) await node.start();
  }

  stop() {
    for (const node of this.nodes) node.stop();
  }
}

/** `tls` is `{ private_key, cert_chain }`. A user is `{ name, password, groups, denied(operation, stream) }`. */
export async function kurrentDouble({ size = 1, port, tls = null, users = [] } = {}) {
  const cluster = new Cluster(tls, users);
  while (cluster.nodes.length < size) {
    const node = new Node(cluster, port ?? (await freePort()));
    await node.start();
    cluster.nodes.push(node);
  }
  cluster.leader = cluster.nodes[0];
  return cluster;
}
