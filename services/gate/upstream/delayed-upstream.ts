/** A connection to the server that opens only once the one whose place it takes is gone. */
import type { RawJson } from "../mapping/raw-json.ts";
import type { Upstream } from "./upstream.ts";

export class DelayedUpstream implements Upstream {
  private readonly opened: Promise<void>;
  private readonly unsent: Buffer[] = [];
  private server: Upstream | undefined;
  private isClosed = false;

  constructor(earlierGone: Promise<void>, open: () => Upstream, failed: (error: unknown) => void) {
    this.opened = earlierGone
      .then(() => {
        if (this.isClosed) return;
        this.server = open();
        for (const bytes of this.unsent.splice(0)) this.server.send(bytes);
      })
      .catch(failed);
  }

  async ready(request: RawJson): Promise<void> {
    await this.opened;
    await this.server?.ready(request);
  }

  send(bytes: Buffer, isReady?: boolean): void {
    if (this.server) this.server.send(bytes, isReady);
    else this.unsent.push(bytes);
  }

  /** Resolves when the earlier connection is gone too. */
  async close(): Promise<void> {
    this.isClosed = true;
    await this.opened;
    await this.server?.close();
  }
}
