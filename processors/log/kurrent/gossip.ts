/** Asking KurrentDB nodes who is in their cluster, and who leads it. */
import { GossipClient } from "@eventstore/db-client/generated/gossip_grpc_pb.js";
import gossipMessages from "@eventstore/db-client/generated/gossip_pb.js";
import sharedMessages from "@eventstore/db-client/generated/shared_pb.js";
import { Channel, Metadata } from "@grpc/grpc-js";
import { messageOf } from "../../../schemas/errors.ts";
import { sleep } from "../../concurrency.ts";
import type { KurrentSettings } from "./settings.ts";

/** How long other seeds get to name a better leader than the node that has just failed. */
const secondOpinionMs = 250;

export interface Member {
  address: string;
  leads: boolean;
}

export function hostAndPort(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export function openChannel(address: string, settings: KurrentSettings): Channel {
  return new Channel(`dns:${address}`, settings.transport, {
    // The shared pool would hand back the socket that has just gone silent, or its back-off of up to two minutes.
    "grpc.use_local_subchannel_pool": 1,
    "grpc.max_receive_message_length": 17 << 20,
    ...(settings.keepAliveInterval > 0 && { "grpc.keepalive_time_ms": settings.keepAliveInterval }),
    "grpc.keepalive_timeout_ms": settings.keepAliveTimeout < 0 ? 2 ** 31 - 1 : settings.keepAliveTimeout,
  });
}

/** The cluster as one node sees it, dead members included. */
export function readGossip(channel: Channel, settings: KurrentSettings, signal: AbortSignal): Promise<Member[]> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const client = new GossipClient("", settings.transport, { channelOverride: channel });
    const deadline = Date.now() + Math.min(settings.gossipTimeout * 1_000, settings.defaultDeadline / 2);
    const cancel = (): void => call.cancel();
    const call = client.read(new sharedMessages.Empty(), new Metadata(), { deadline }, (error, cluster) => {
      signal.removeEventListener("abort", cancel);
      if (error) return reject(error);
      resolve(
        cluster.getMembersList().map((member) => ({
          address: hostAndPort(member.getHttpEndPoint()?.getAddress() ?? "", member.getHttpEndPoint()?.getPort() ?? 0),
          leads: member.getIsAlive() && member.getState() === gossipMessages.MemberInfo.VNodeState.LEADER,
        })),
      );
    });
    signal.addEventListener("abort", cancel);
  });
}

/** Asks all seeds at once, so that a silent one costs nothing. */
export async function discoverLeader(
  settings: KurrentSettings,
  lastFailed: string | null,
  signal: AbortSignal,
): Promise<string> {
  const ask = async (seed: string): Promise<string> => {
    const channel = openChannel(seed, settings);
    const members = await readGossip(channel, settings, signal).finally(() => channel.close());
    const leaders = members.filter(({ leads }) => leads).map(({ address }) => address);
    const leader = leaders.find((address) => address !== lastFailed) ?? leaders[0];
    if (leader === undefined) throw new Error(`${seed} knows of no leader`);
    if (leader === lastFailed && settings.seeds.length > 1) await sleep(secondOpinionMs, signal);
    return leader;
  };
  for (let attempt = 1; ; attempt++) {
    try {
      return await Promise.any(settings.seeds.map(ask));
    } catch (error) {
      const cause = messageOf((error as AggregateError).errors[0]);
      if (attempt >= settings.maxDiscoverAttempts) throw new Error(`no leader was found: ${cause}`);
    }
    await sleep(settings.discoveryInterval, signal);
    signal.throwIfAborted();
  }
}
