import type { OpenRequest } from "./open-requests.ts";

/** What calls need of their connection. Nothing is done for a request that has closed. */
export interface Relay {
  /** Resolves once `forward` would wait for nothing. It closes the request, if that can be seen to fail already. */
  ready(request: OpenRequest): Promise<void>;
  forward(request: OpenRequest, bytes: Buffer): void;
  /** Gives the client the error in place of an answer, and cancels the request at the server if it was sent. */
  refuse(request: OpenRequest, error: unknown): void;
  /** Tells a client that asked for progress why its call is waiting. */
  progress(request: OpenRequest, message: string): void;
  cancelTask(taskId: string, isModern: boolean): void;
}
