/** Tells one connection's client when its authority has changed a list. */

import { type Section, sections, type ToolMap } from "../mapping/map.ts";
import { withMember } from "../mapping/raw-json.ts";
import { type Id, notification } from "../protocol/json-rpc.ts";
import { onSubscription } from "../protocol/mcp.ts";
import type { Agent } from "./agent.ts";
import type { OpenRequest } from "./open-requests.ts";

const changed = (section: Section): Buffer => notification(`notifications/${section}/list_changed`);

export class ListChanges {
  private readonly map: ToolMap;
  private readonly send: (bytes: Buffer, about?: Id) => void;
  private session: { agent: Agent; stop(): void } | undefined;

  constructor(map: ToolMap, send: (bytes: Buffer, about?: Id) => void) {
    this.map = map;
    this.send = send;
  }

  /** Before 2026-07-28, a client is told unasked. A renewed token takes over from the old one. */
  tellSession(agent: Agent): void {
    if (this.session?.agent === agent) return;
    this.close();
    void agent.offers.now();
    this.session = { agent, stop: agent.offers.watch((section) => this.send(changed(section))) };
  }

  renew(agent: Agent): void {
    if (this.session) this.tellSession(agent);
  }

  /** Gives the server's acknowledgement of a subscription, with the lists that the gate will itself report on. */
  tellSubscription({ id, message, agent, closed }: OpenRequest, acknowledgement: Buffer): Buffer {
    const asked = sections.filter(
      (section) =>
        this.map.opens(section) && message.at("params", "notifications", `${section}ListChanged`)?.source === "true",
    );
    if (asked.length === 0) return acknowledgement;
    void agent.offers.now();
    const stop = agent.offers.watch((section) => {
      if (asked.includes(section)) this.send(onSubscription(changed(section), id), id);
    });
    closed.signal.addEventListener("abort", stop);
    return asked.reduce(
      (bytes, section) => withMember(bytes, ["params", "notifications", `${section}ListChanged`], "true"),
      acknowledgement,
    );
  }

  close(): void {
    this.session?.stop();
    this.session = undefined;
  }
}
