import type { Socket } from "node:net";
import type { FastifyReply } from "fastify";

const queued = new WeakMap<Socket, Set<() => void>>();

function queuedOn(socket: Socket): Set<() => void> {
  const listeners = new Set<() => void>();
  queued.set(socket, listeners);
  socket.once("close", () => {
    for (const listener of listeners) listener();
  });
  return listeners;
}

/** Calls back once, when the response is over or its caller has gone, and at once if that is already so. */
export function whenClosed({ raw: response }: FastifyReply, callback: () => void): void {
  const { socket } = response.req;
  if (response.closed || socket.destroyed) callback();
  else if (response.socket !== null) response.once("close", callback);
  else {
    // It is pipelined behind another response. If the connection ends before its turn, Node never closes it.
    const listeners = queued.get(socket) ?? queuedOn(socket);
    const listener = (): void => void (listeners.delete(listener) && callback());
    listeners.add(listener);
    response.once("close", listener);
  }
}
